//! Reading a trace, one frame at a time.

mod entries;
mod error;
mod items;
mod start;
mod trace;

pub use error::Error;
pub(crate) use items::{End, Item, Items, Step};
pub(crate) use start::{Recipe, Start};
pub use trace::Trace;
