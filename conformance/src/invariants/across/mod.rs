//! What must hold in every run of a network that changes. Each checker sees the correct hosts alone.

mod admissible;
mod approved;
mod blame;
mod coin;
mod history;
mod one_instance;
pub(crate) mod passes;
pub(crate) mod safeguards;
mod transactions;
mod within;

use kith_core::NodeId;
use kith_core::epochs::{Action, Epochs, Event};
use kith_core::ordering::{Commit, Record};

use super::{Verdict, Violation, require};
use crate::epochs::Cast;

/// Something that a correct host has done.
#[derive(Clone, Copy)]
pub(crate) enum Seen<'a> {
    Started(&'a Epochs),
    Event(&'a Event),
    Action(&'a Action),
    Durable(&'a Record),
    Committed(&'a Commit),
    Ticked(&'a Epochs),
}

trait Invariant {
    fn name(&self) -> &'static str;

    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict;

    /// Whether all that must happen eventually has happened.
    fn at_rest(&self, _cast: &Cast) -> Verdict {
        Ok(())
    }
}

pub(crate) struct Invariants {
    checkers: Vec<Box<dyn Invariant>>,
    within: within::EachEpoch,
    /// The first thing that has gone wrong for good. What follows it means little.
    pub(crate) violation: Option<Violation>,
}

impl Invariants {
    pub(crate) fn new() -> Self {
        Self {
            checkers: vec![
                Box::<history::OneHistory>::default(),
                Box::<transactions::ExactlyOnce>::default(),
                Box::new(admissible::Admissible),
                Box::new(safeguards::Safeguards),
                Box::<approved::ApprovedFormula>::default(),
                Box::<coin::CoinOpens>::default(),
                Box::<one_instance::OneInstance>::default(),
                Box::<blame::NoFalseBlame>::default(),
            ],
            within: within::EachEpoch::default(),
            violation: None,
        }
    }

    pub(crate) fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) {
        if self.violation.is_none() && cast.is_correct(host) {
            let across = self.checkers.iter_mut().find_map(|checker| {
                let detail = checker.observe(cast, host, seen).err()?;
                Some(Violation {
                    invariant: checker.name(),
                    detail,
                })
            });
            self.violation = across.or_else(|| self.within.observe(cast, host, seen));
        }
    }

    /// What would be wrong if the run ended now.
    pub(crate) fn outstanding(&self, cast: &Cast) -> Option<Violation> {
        self.checkers.iter().find_map(|checker| {
            let detail = checker.at_rest(cast).err()?;
            Some(Violation {
                invariant: checker.name(),
                detail,
            })
        })
    }
}
