//! What must hold in every run. Each invariant is a checker of its own, which sees the correct hosts
//! from outside.

mod admissible;
mod approved;
mod blame;
mod coin;
mod coin_secrecy;
mod commit_time;
mod common_core;
mod durability;
mod equivocation;
mod forwarded;
pub(crate) mod health;
mod history;
mod memory;
mod one_instance;
pub(crate) mod passes;
mod provable;
mod retention;
mod roster;
pub(crate) mod safeguards;
mod timeliness;
mod transactions;
mod waivers;

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use kith_core::epochs::{self, Epochs, Event, Message, Recipients};
use kith_core::ordering::{self, Commit, Orderer, Record};
use kith_core::replica::{Action, Note, Write};
use kith_core::{CommitIndex, NodeId};

use crate::run::{Cast, Roles};

/// An invariant that a run has broken.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// Its name, such as `one history`.
    pub invariant: &'static str,
    /// The first thing that went wrong.
    pub detail: String,
}

impl Violation {
    pub(crate) fn new(invariant: &'static str, detail: impl Into<String>) -> Self {
        let detail = detail.into();
        Self { invariant, detail }
    }

    /// A panic counts as one.
    pub(crate) fn unless_it_panics<T>(run: impl FnOnce() -> T) -> Result<T, Self> {
        panic::catch_unwind(AssertUnwindSafe(run)).map_err(|cause| {
            let text = cause.downcast_ref::<String>().map(String::as_str);
            let text = text.or(cause.downcast_ref().copied());
            Self::new("no panic", text.unwrap_or("the run panicked"))
        })
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.invariant, self.detail)
    }
}

/// Something that a host has done. Actions are its replica's, and events those of the machine inside.
#[derive(Clone, Copy)]
pub(crate) enum Seen<'a> {
    Started(&'a Epochs),
    Event(&'a Event),
    Action(&'a Action),
    Durable(&'a Write),
    Committed(&'a Commit),
    /// It keeps only the commits from this one on.
    Pruned(CommitIndex),
    Ticked(&'a Epochs),
    /// One of the above, as the voter at this position of an epoch has done it.
    InEpoch(&'a Roles, NodeId, Act<'a>),
}

/// What concerns the rounds of one epoch.
#[derive(Clone, Copy)]
pub(crate) enum Act<'a> {
    Heard(NodeId, &'a ordering::Message),
    Sent(&'a ordering::Message),
    Stored(&'a Record),
    Committed(&'a Commit),
    Ticked(&'a Orderer),
}

impl<'a> Seen<'a> {
    /// The epoch and the message, if the host has spoken as a voter.
    pub(crate) fn vote(self) -> Option<(u64, &'a ordering::Message)> {
        let Self::Action(Action::Send(Recipients::Seats(..), packet)) = self else {
            return None;
        };
        match packet.message()? {
            Message::Ordering(epoch, message) => Some((*epoch, message)),
            _ => None,
        }
    }

    /// What the host has noted about ordering.
    pub(crate) fn note(self) -> Option<&'a ordering::Note> {
        match self {
            Self::Action(Action::Note(Note::Epochs(epochs::Note::Ordering(note)))) => Some(note),
            _ => None,
        }
    }

    /// With the number of its epoch. A closing commit and its vertex belong to no round.
    fn act(self, cast: &Cast, host: NodeId) -> Option<(u64, Act<'a>)> {
        let stored_epoch = cast.host(host).stored_epoch;
        Some(match self {
            // A message for the next epoch is kept for it.
            Self::Event(Event::Message {
                from,
                message: Message::Ordering(number, message),
            }) => {
                let from = cast.known_epoch(*number)?.holder_of(*from)?;
                (*number, Act::Heard(from, message))
            }
            Self::Durable(Write::Record(record)) => match (record, record.vertex()) {
                (Record::Commit(summary), _) if summary.is_closing() => return None,
                (_, Some(vertex)) if vertex.slot().round.0 == 0 => return None,
                _ => (stored_epoch, Act::Stored(record)),
            },
            Self::Committed(commit) if !commit.summary().is_closing() => {
                (stored_epoch, Act::Committed(commit))
            }
            Self::Ticked(machine) => (machine.epoch().number(), Act::Ticked(machine.orderer()?)),
            _ => self
                .vote()
                .map(|(number, message)| (number, Act::Sent(message)))?,
        })
    }
}

type Verdict = Result<(), String>;

trait Invariant {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict;

    /// Whether all that was due before now has happened.
    fn in_time(&self, _cast: &Cast) -> Verdict {
        Ok(())
    }

    /// Whether all that must happen eventually has happened.
    fn at_rest(&self, _cast: &Cast) -> Verdict {
        Ok(())
    }
}

/// Each with the name of its invariant.
type Checkers = Vec<(&'static str, Box<dyn Invariant>)>;

fn whole_run() -> Checkers {
    vec![
        ("one history", Box::<history::OneHistory>::default()),
        ("forwarded once", Box::<forwarded::ForwardedOnce>::default()),
        ("exactly once", Box::<transactions::ExactlyOnce>::default()),
        ("admissible epochs", Box::new(admissible::Admissible)),
        ("safeguards", Box::new(safeguards::Safeguards)),
        (
            "approved formulas",
            Box::<approved::ApprovedFormula>::default(),
        ),
        ("the coin opens", Box::<coin::CoinOpens>::default()),
        ("one instance", Box::<one_instance::OneInstance>::default()),
        ("no false blame", Box::<blame::NoFalseBlame>::default()),
        ("true health", Box::<health::TrueHealth>::default()),
        ("timeliness", Box::<timeliness::Timeliness>::default()),
        (
            "alarm or recovery",
            Box::<retention::AlarmOrRecovery>::default(),
        ),
    ]
}

/// These see only [`Seen::InEpoch`], and begin anew in each epoch.
fn one_epoch() -> Checkers {
    vec![
        ("common core", Box::<common_core::CommonCore>::default()),
        ("coin secrecy", Box::<coin_secrecy::CoinSecrecy>::default()),
        ("same roster", Box::<roster::SameRoster>::default()),
        ("commit time", Box::<commit_time::CommitTime>::default()),
        (
            "no equivocation",
            Box::<equivocation::NoEquivocation>::default(),
        ),
        (
            "stored before sent",
            Box::<durability::StoredBeforeSent>::default(),
        ),
        ("memory within its cap", Box::new(memory::WithinCaps)),
    ]
}

pub(crate) struct Invariants {
    whole_run: Checkers,
    by_epoch: Vec<Checkers>,
    /// The run asks for the proofs that this one lacks.
    pub(crate) provable: provable::Provable,
    /// The first thing that has gone wrong for good. What follows it means little.
    pub(crate) violation: Option<Violation>,
}

impl Default for Invariants {
    fn default() -> Self {
        Self {
            whole_run: whole_run(),
            by_epoch: Vec::new(),
            provable: provable::Provable::default(),
            violation: None,
        }
    }
}

impl Invariants {
    pub(crate) fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) {
        if self.violation.is_none() && cast.is_correct(host) {
            self.violation = self.check(cast, host, seen).err();
        }
    }

    fn check(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Result<(), Violation> {
        // These are most of all that is seen, and concern one epoch alone.
        if !matches!(seen, Seen::Event(Event::Message { .. })) {
            for (name, checker) in &mut self.whole_run {
                named(name, checker.observe(cast, host, seen))?;
            }
            named(PROVABLE, self.provable.observe(cast, host, seen))?;
        }
        if let Some((number, act)) = seen.act(cast, host)
            && let Some(node) = cast.seat_of(host, number)
        {
            let epochs = self.by_epoch.len().max(number as usize + 1);
            self.by_epoch.resize_with(epochs, one_epoch);
            for (name, checker) in &mut self.by_epoch[number as usize] {
                let verdict =
                    checker.observe(cast, host, Seen::InEpoch(cast.roles(number), node, act));
                named(
                    name,
                    verdict.map_err(|what| format!("{what}, in epoch {number}")),
                )?;
            }
        }
        Ok(())
    }

    /// The clock has moved.
    pub(crate) fn advance(&mut self, cast: &Cast) {
        if self.violation.is_none() && cast.bound.is_some() {
            let mut all = self.whole_run.iter();
            self.violation =
                all.find_map(|(name, checker)| named(name, checker.in_time(cast)).err());
        }
    }

    /// Fails with what would be wrong if the run ended now.
    pub(crate) fn at_rest(&self, cast: &Cast) -> Result<(), Violation> {
        for (name, checker) in &self.whole_run {
            named(name, checker.at_rest(cast))?;
        }
        named(PROVABLE, self.provable.at_rest(cast))
    }
}

const PROVABLE: &str = "provable commits";

fn named(invariant: &'static str, verdict: Verdict) -> Result<(), Violation> {
    verdict.map_err(|detail| Violation::new(invariant, detail))
}

/// Fails the checker with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}
use require;
