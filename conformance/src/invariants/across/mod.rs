//! What must hold in every run of a network that changes. Each checker sees the correct hosts alone.

mod admissible;
mod approved;
mod blame;
mod coin;
mod forwarded;
pub(crate) mod health;
mod history;
mod one_instance;
pub(crate) mod passes;
mod provable;
pub(crate) mod safeguards;
mod transactions;
mod within;

use kith_core::epochs::{Epochs, Event, Message, Recipients};
use kith_core::ordering::{self, Commit};
use kith_core::replica::{Action, Write};
use kith_core::{NodeId, NodeSet};

use super::{Verdict, Violation, require};
use crate::epochs::Cast;

/// Something that a correct host has done. Actions are its replica's, and events those of the machine inside.
#[derive(Clone, Copy)]
pub(crate) enum Seen<'a> {
    Started(&'a Epochs),
    Event(&'a Event),
    Action(&'a Action),
    Durable(&'a Write),
    Committed(&'a Commit),
    Ticked(&'a Epochs),
}

impl<'a> Seen<'a> {
    /// The epoch, the recipients and the message, if the host has spoken as a voter.
    fn vote(self) -> Option<(u64, &'a NodeSet, &'a ordering::Message)> {
        match self {
            Self::Action(Action::Send(Recipients::Seats(_, to), packet)) => {
                match packet.message()? {
                    Message::Ordering(epoch, message) => Some((*epoch, to, message)),
                    _ => None,
                }
            }
            _ => None,
        }
    }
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
    /// The run asks for the proofs that this one lacks.
    pub(crate) provable: provable::Provable,
    within: within::EachEpoch,
    /// The first thing that has gone wrong for good. What follows it means little.
    pub(crate) violation: Option<Violation>,
}

impl Invariants {
    pub(crate) fn new() -> Self {
        Self {
            checkers: vec![
                Box::<history::OneHistory>::default(),
                Box::<forwarded::ForwardedOnce>::default(),
                Box::<transactions::ExactlyOnce>::default(),
                Box::new(admissible::Admissible),
                Box::new(safeguards::Safeguards),
                Box::<approved::ApprovedFormula>::default(),
                Box::<coin::CoinOpens>::default(),
                Box::<one_instance::OneInstance>::default(),
                Box::<blame::NoFalseBlame>::default(),
                Box::<health::TrueHealth>::default(),
            ],
            provable: provable::Provable::default(),
            within: within::EachEpoch::default(),
            violation: None,
        }
    }

    pub(crate) fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) {
        if self.violation.is_some() || !cast.is_correct(host) {
            return;
        }
        // These are most of all that is seen, and concern one epoch alone.
        if !matches!(seen, Seen::Event(Event::Message { .. } | Event::Date(_))) {
            let checkers = self.checkers.iter_mut().map(|checker| &mut **checker);
            self.violation = checkers
                .chain([&mut self.provable as _])
                .find_map(|checker| {
                    let detail = checker.observe(cast, host, seen).err()?;
                    Some(Violation {
                        invariant: checker.name(),
                        detail,
                    })
                });
        }
        if self.violation.is_none() {
            self.violation = self.within.observe(cast, host, seen);
        }
    }

    /// What would be wrong if the run ended now.
    pub(crate) fn outstanding(&self, cast: &Cast) -> Option<Violation> {
        let checkers = self.checkers.iter().map(|checker| &**checker);
        checkers.chain([&self.provable as _]).find_map(|checker| {
            let detail = checker.at_rest(cast).err()?;
            Some(Violation {
                invariant: checker.name(),
                detail,
            })
        })
    }
}
