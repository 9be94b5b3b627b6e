//! Telling what happened in a trace: as a summary, as lines of JSON, or as a page.

mod lines;
mod page;
mod summary;
mod tally;

pub use summary::{Summary, Wait};

use self::tally::Tally;
use crate::read::Item;
use crate::{Error, Trace};

impl Trace {
    /// What happened, and what the node was waiting for.
    pub fn summarise(&self) -> Result<Summary, Error> {
        self.summarise_and(|_| {})
    }

    fn summarise_and(&self, mut visit: impl FnMut(&Item)) -> Result<Summary, Error> {
        let (mut items, mut tally) = (self.items(), Tally::new());
        while let Some(item) = items.next()? {
            tally.take(&item);
            visit(&item);
        }
        Ok(tally.finish())
    }
}
