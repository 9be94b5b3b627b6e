//! Record what one of Kith's state machines was told and what it did, and replay it elsewhere.
//!
//! A driver steps its machine through a [`Recorder`], which writes a directory of parts. A
//! [`Trace`] reads them back. It holds no secret and, unless it is [full](Options::full), no
//! transaction. Each part replays alone. The feature `inspect` adds what `kith inspect` shows.
//!
//! ```
//! use kith_core::ordering::{Config, Event, Params, Setup};
//! use kith_core::{NodeId, trust::Trust};
//! use kith_trace::{Compare, Options, Recorder, Trace};
//!
//! let directory = tempfile::tempdir()?;
//! let trust = Trust::symmetric(1)?.admit()?;
//! let config = Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors())?;
//!
//! let mut recorder = Recorder::open(&directory, Options::default())?;
//! let mut node = recorder.new_orderer(Setup::without_secret(config, NodeId(0))?);
//! let mut actions = Vec::new();
//! recorder.step(&mut node, Event::Submit("pay bob".into()), &mut actions);
//! recorder.step(&mut node, Event::Flush, &mut actions);
//! recorder.finish()?;
//!
//! let report = Trace::open(&directory)?.replay(Compare::Actions)?;
//! assert_eq!((report.events, report.divergence), (2, None));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod describe;
mod format;
#[cfg(feature = "inspect")]
mod inspect;
#[cfg_attr(not(feature = "inspect"), allow(dead_code))]
mod read;
mod record;
mod replay;

pub use format::FORMAT_VERSION;
#[cfg(feature = "inspect")]
pub use inspect::{EpochSummary, Summary, Wait};
pub use read::{Error, Trace};
pub use record::{Machine, Options, Recorder, Stats};
pub use replay::{
    Agreement, Break, Compare, Conflict, Divergence, Report, Subject, check_agreement,
};
