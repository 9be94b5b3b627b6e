//! Exact answers to the hard questions about formulas.
//!
//! Counting arguments defeat a SAT solver, so each search first uses the formulas' structure, and
//! hands the solver only what is left.

mod camp;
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

use crate::effort::{Budget, OutOfTime};

pub(crate) use cheapest::smallest_quorum;
pub(crate) use closed::disjoint_closed_sets;
pub(crate) use halting::smallest_halting_set;
pub(crate) use pairs::{
    broken_b3, disjoint_quorums, smallest_intersection, split_formulas, split_outside,
};
