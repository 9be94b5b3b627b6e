//! One self-contained page that draws the DAG. It holds no script: CSS moves it through time.

mod dag;
mod drawing;
mod html;
mod sheets;

use std::io::Write;

use self::sheets::Sheets;
use crate::{Error, Summary, Trace};

impl Trace {
    /// Writes a page with the summary and the DAG, and returns that summary.
    ///
    /// The page draws 96 rounds, or fewer for over 45 nodes: those from `first_round` on, or else
    /// the last. They are those of the last epoch that has any. For a broadcast or a gather it holds
    /// the summary alone.
    pub fn write_page(&self, first_round: Option<u64>, out: impl Write) -> Result<Summary, Error> {
        self.write_page_of(None, first_round, out)
    }

    /// Like [`write_page`](Self::write_page), for the epoch with this number if one is given.
    pub fn write_page_of(
        &self,
        epoch: Option<u64>,
        first_round: Option<u64>,
        mut out: impl Write,
    ) -> Result<Summary, Error> {
        let mut sheets = Sheets::new(epoch, first_round);
        let summary = self.summarise_and(|item| sheets.take(item))?;
        let page = html::page(&summary, sheets.finish().as_ref());
        let written = out.write_all(page.as_bytes()).and_then(|()| out.flush());
        written.map(|()| summary).map_err(Error::Write)
    }
}
