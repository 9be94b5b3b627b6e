//! Exact answers to the hard questions about formulas.
//!
//! Counting arguments defeat a SAT solver, so each search first uses the formulas' structure, and
//! hands the solver only what is left.

mod cheapest;
mod closed;
mod families;
mod gate;
mod halting;
mod overlap;
mod overlap_listed;
mod overlap_sat;
mod pairs;
mod sat;

use std::time::Instant;

use crate::OutOfTime;

pub(crate) use cheapest::smallest_quorum;
pub(crate) use closed::disjoint_closed_sets;
pub(crate) use halting::smallest_halting_set;
pub(crate) use pairs::{broken_b3, smallest_intersection, split_formulas, split_outside};

/// How long a search may run, and whom it tells how far it is.
#[derive(Clone, Copy)]
pub(crate) struct Budget<'a> {
    pub(crate) deadline: Option<Instant>,
    /// Takes the steps done and the steps in all.
    pub(crate) progress: &'a dyn Fn(usize, usize),
}

impl Budget<'_> {
    /// Runs `search` to its end, however long that takes.
    pub(crate) fn unlimited<T>(search: impl FnOnce(Budget) -> Result<T, OutOfTime>) -> T {
        let budget = Budget {
            deadline: None,
            progress: &|_, _| {},
        };
        search(budget).expect("a search without a deadline is never out of time")
    }

    fn check(self) -> Result<(), OutOfTime> {
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(OutOfTime),
            _ => Ok(()),
        }
    }

    pub(crate) fn step(self, done: usize, total: usize) -> Result<(), OutOfTime> {
        (self.progress)(done, total);
        self.check()
    }
}
