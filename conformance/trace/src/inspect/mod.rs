//! Telling what happened in a trace: as a summary, as lines of JSON, or as a page.

mod epochs;
mod lines;
mod page;
mod summary;
mod tally;

pub use epochs::EpochSummary;
pub use summary::{Summary, Wait};

use self::tally::Tally;
use crate::read::Item;
use crate::replay::Player;
use crate::{Compare, Error, Trace};

impl Trace {
    /// What happened, and what the node was waiting for.
    pub fn summarise(&self) -> Result<Summary, Error> {
        self.summarise_and(|_| {})
    }

    fn summarise_and(&self, visit: impl FnMut(&Item)) -> Result<Summary, Error> {
        let tally = self.tally(Player::new(Compare::Actions), visit)?;
        match tally.player.fallback() {
            Some(fallback) => Ok(self.tally(fallback, |_| {})?.finish()),
            None => Ok(tally.finish()),
        }
    }

    fn tally(&self, player: Player, mut visit: impl FnMut(&Item)) -> Result<Tally, Error> {
        let (mut items, mut tally) = (self.items(), Tally::new(player));
        while let Some(mut item) = items.next()? {
            visit(&item);
            tally.take(&mut item);
        }
        Ok(tally)
    }
}
