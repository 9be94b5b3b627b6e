//! One self-contained page that draws the DAG. It holds no script: CSS moves it through time.

mod dag;
mod drawing;
mod html;

use std::io::Write;

use self::dag::Dag;
use crate::read::{Item, Recipe};
use crate::{Error, Summary, Trace};

impl Trace {
    /// Writes a page with the summary and the DAG, and returns that summary.
    ///
    /// The page draws 96 rounds, or fewer for over 45 nodes: those from `first_round` on, or else
    /// the last. For a broadcast or a gather it holds the summary alone.
    pub fn write_page(
        &self,
        first_round: Option<u64>,
        mut out: impl Write,
    ) -> Result<Summary, Error> {
        let mut dag = None;
        let summary = self.summarise_and(|item| match (item, &mut dag) {
            (Item::Start(start), dag) => {
                if let Recipe::Ordering {
                    setup,
                    snapshot,
                    round,
                    ..
                } = &start.recipe
                {
                    let micros = start.header.micros;
                    dag.get_or_insert_with(|| Dag::new(setup, first_round, micros))
                        .begin_part(start, snapshot, *round);
                }
            }
            (Item::Step(step), Some(dag)) => dag.take(step),
            _ => {}
        })?;
        let written = html::write(&summary, dag.as_ref(), &mut out).and_then(|()| out.flush());
        written.map(|()| summary).map_err(Error::Write)
    }
}
