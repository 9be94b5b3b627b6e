//! Record what one of Kith's state machines was told and what it did, and replay it elsewhere.
//!
//! A driver steps its machine through a [`Recorder`], which writes a directory of parts. A trace
//! holds no secret, and each part replays alone.

mod format;
mod record;

pub use format::FORMAT_VERSION;
pub use record::{Machine, Options, Recorder, Stats};
