//! A whole node as one machine: a voter, a follower, or each in turn.
//!
//! [`Replica`] orders transactions, signs and proves commits, serves peers and followers, forwards,
//! changes epochs and judges its own health. Its host supplies links, a disk, a timer and a worker.
//!
//! ```
//! use kith_core::epochs::{Card, Epoch, Nonce, Setup, Start};
//! use kith_core::replica::{Action, Event, Replica, Settings};
//! use kith_core::{Micros, ordering::Params, proof::SigningKey, trust::Trust};
//!
//! let key = SigningKey::from_seed(&[7; 32]); // Draw it and the nonce at random.
//! let cards = [Card::new("n1", "host:1", &key)];
//! let genesis = Epoch::genesis(&Trust::symmetric(1)?.admit()?, &cards, Params::fast_lane())?;
//! let setup = Setup::new(genesis.clone(), key.public_key(), Nonce([7; 16]));
//! let mut replica = Replica::new(setup, Start::first_log(genesis), Settings::default());
//!
//! let mut actions = replica.step(Event::Time { monotonic: Micros(0), wall_ms: 0 });
//! replica.step_into(Event::Flush, &mut actions);
//! assert!(actions.iter().any(|action| matches!(action, Action::Persist(_))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod api;
mod changes;
mod database;
mod gate;
mod health;
mod intake;
mod links;
mod log_check;
mod machine;
mod outbox;
mod rate;
mod routing;
mod serving;
mod signatures;
#[cfg(feature = "unstable")]
mod state;
mod validation;
mod workers;

#[cfg(feature = "unstable")]
pub use api::Brief;
pub use api::{
    Action, Channel, Command, Event, Followers, Guest, Job, Note, Outcome, Packet, Peer, PeerFault,
    Peers, Progress, ProveError, Reply, Settings, Source, SourceStatus, Status, Storage,
    SubmitError, Trouble, Write,
};
pub use database::{Database, DatabaseError, Edit, KeyValueStore};
pub use health::{ClockStatus, DiskSpace};
pub use intake::submission_bytes;
pub use machine::Replica;

unstable! {
    use rate::{RateLimiter};
}

/// Microseconds.
const fn millis(count: u64) -> u64 {
    count * 1000
}
