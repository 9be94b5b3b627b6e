//! The durable log of a Kith node: what it has promised, and what it has committed.
//!
//! The log is a directory of append-only segments. Each starts with a snapshot of the node, so
//! [`Store::open`] reads only the last, however long the history. [`History`] reads commits back
//! from any thread. The crate needs a Unix file system.
//!
//! ```
//! use kith_core::ordering::{Action, Config, Event, Params, Setup};
//! use kith_core::{CommitIndex, coin, trust::Trust};
//! use kith_store::{Options, Store};
//!
//! let trust = Trust::symmetric(1)?.admit()?;
//! let (public, mut secrets) = coin::deal(&trust, &[7; 32]);
//! let setup = Setup::new(Config::new(trust, public, Params::fast_lane())?, secrets.remove(0))?;
//! # let dir = tempfile::tempdir()?;
//! # let dir = dir.path();
//! Store::create(dir, &setup)?; // Once in the life of the key.
//!
//! let (mut store, mut node) = Store::open(dir, setup, Options::default())?;
//! let mut actions = node.step(Event::Submit("pay bob".into()));
//! node.step_into(Event::Flush, &mut actions);
//! for action in &actions {
//!     if let Action::Store(record) = action {
//!         store.append(record)?;
//!     }
//! }
//! store.sync()?; // Now carry out the other actions.
//! if store.wants_snapshot() {
//!     store.start_segment(&node.snapshot())?;
//! }
//!
//! let commit = store.history().commit(CommitIndex(0))?.unwrap();
//! assert_eq!(commit.transactions().next().unwrap().bytes, b"pay bob");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backlog;
mod cache;
mod damage;
mod directory;
mod error;
mod format;
mod handovers;
mod history;
mod options;
mod padding;
mod privacy;
mod reader;
mod reaper;
mod signatures;
mod store;
mod writer;

pub use damage::Damage;
pub use error::Error;
pub use handovers::HandoverFiles;
pub use history::History;
pub use options::{Operation, Options};
pub use reader::read_segment;
pub use signatures::Signatures;
pub use store::Store;

/// No critical section here can be left half done, so a panic elsewhere need not spread.
#[doc(hidden)]
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    (mutex.lock()).unwrap_or_else(std::sync::PoisonError::into_inner)
}
