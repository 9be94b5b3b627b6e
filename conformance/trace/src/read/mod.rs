//! Reading a trace, one frame at a time.

mod allowance;
mod entries;
mod error;
mod items;
mod oracle;
mod start;
mod step;
mod trace;

pub use error::Error;
pub(crate) use items::{End, Item, Items};
pub(crate) use oracle::Recalled;
pub(crate) use start::{Machine, Start};
pub(crate) use step::{HostStep, Step};
pub use trace::Trace;
