//! What must hold in every run. Each invariant is a checker of its own, outside the machine.

pub(crate) mod across;
mod agreement;
mod blame;
mod coin_secrecy;
mod commit_time;
mod common_core;
mod durability;
mod equivocation;
mod integrity;
mod memory;
mod retention;
mod roster;
mod timeliness;
mod total_order;
mod validity;
mod waivers;

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use kith_core::ordering::{Action, Commit, Config, Event, Orderer, Record};
use kith_core::{CommitIndex, NodeId, NodeSet};
use kith_memory::Moment;

use crate::scenario::Bound;

/// An invariant that a run has broken.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// Its name, such as `total order`.
    pub invariant: &'static str,
    /// The first thing that went wrong.
    pub detail: String,
}

impl Violation {
    /// A panic counts as one.
    pub(crate) fn unless_it_panics<T>(run: impl FnOnce() -> T) -> Result<T, Self> {
        panic::catch_unwind(AssertUnwindSafe(run)).map_err(|cause| {
            let text = cause
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(cause.downcast_ref().copied());
            Self {
                invariant: "no panic",
                detail: text.unwrap_or("the run panicked").into(),
            }
        })
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.invariant, self.detail)
    }
}

/// Who is promised what.
#[derive(Clone)]
pub(crate) struct Roles {
    pub(crate) config: Config,
    pub(crate) correct: NodeSet,
    /// A closed and safe set.
    pub(crate) members: NodeSet,
    /// The members whose clocks are right, and who hold a quorum of each of them.
    pub(crate) timekeepers: NodeSet,
    /// The correct nodes whose outage may outlast the commits that their peers keep.
    pub(crate) exposed: NodeSet,
    /// Present if the run is held to a bound in time.
    pub(crate) bound: Option<Bound>,
}

impl Roles {
    fn name(&self, node: NodeId) -> &str {
        self.config.trust().name(node)
    }
}

/// Something that a correct node has done.
#[derive(Clone, Copy)]
pub(crate) enum Seen<'a> {
    Event(&'a Event),
    Action(&'a Action),
    Durable(&'a Record),
    Committed(&'a Commit),
    Ticked(&'a Orderer),
    /// It keeps only the commits from this one on.
    Pruned(CommitIndex),
}

type Verdict = Result<(), String>;

trait Invariant {
    fn name(&self) -> &'static str;

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict;

    /// Whether all that was due before `now` has happened.
    fn advance(&mut self, _roles: &Roles, _now: Moment) -> Verdict {
        Ok(())
    }

    /// Whether all that must happen eventually has happened.
    fn at_rest(&self, _roles: &Roles) -> Verdict {
        Ok(())
    }
}

pub(crate) struct Invariants {
    roles: Roles,
    checkers: Vec<Box<dyn Invariant>>,
    violations: Vec<Violation>,
}

impl Invariants {
    pub(crate) fn new(roles: Roles) -> Self {
        let mut all = Self::within_epoch(roles);
        let first: [Box<dyn Invariant>; 5] = [
            Box::<agreement::Agreement>::default(),
            Box::<total_order::TotalOrder>::default(),
            Box::<integrity::Integrity>::default(),
            Box::<validity::Validity>::default(),
            Box::new(blame::NoFalseBlame),
        ];
        all.checkers.splice(..0, first);
        all.checkers.push(Box::<timeliness::Timeliness>::default());
        all.checkers
            .push(Box::<retention::AlarmOrRecovery>::default());
        all
    }

    /// Those that speak of one `Orderer`'s rounds. The promises that outlast an epoch are in [`across`].
    fn within_epoch(roles: Roles) -> Self {
        let checkers: Vec<Box<dyn Invariant>> = vec![
            Box::<common_core::CommonCore>::default(),
            Box::<coin_secrecy::CoinSecrecy>::default(),
            Box::<roster::SameRoster>::default(),
            Box::<commit_time::CommitTime>::default(),
            Box::<equivocation::NoEquivocation>::default(),
            Box::<durability::StoredBeforeSent>::default(),
            Box::new(memory::WithinCaps),
        ];
        Self {
            roles,
            checkers,
            violations: Vec::new(),
        }
    }

    pub(crate) fn observe(&mut self, node: NodeId, seen: Seen<'_>) {
        if self.roles.correct.contains(node) {
            self.check(|checker, roles| checker.observe(roles, node, seen));
        }
    }

    pub(crate) fn advance(&mut self, now: Moment) {
        if self.roles.bound.is_some() {
            self.check(|checker, roles| checker.advance(roles, now));
        }
    }

    fn check(&mut self, verdict: impl Fn(&mut dyn Invariant, &Roles) -> Verdict) {
        // A checker reports once, since what follows a violation means little.
        self.checkers.retain_mut(|checker| {
            let Err(detail) = verdict(&mut **checker, &self.roles) else {
                return true;
            };
            self.violations.push(Violation {
                invariant: checker.name(),
                detail,
            });
            false
        });
    }

    /// What has gone wrong for good.
    pub(crate) fn violations(&self) -> &[Violation] {
        &self.violations
    }

    /// What would be wrong if the run ended now.
    pub(crate) fn outstanding(&self) -> impl Iterator<Item = Violation> {
        self.checkers.iter().filter_map(|checker| {
            let detail = checker.at_rest(&self.roles).err()?;
            Some(Violation {
                invariant: checker.name(),
                detail,
            })
        })
    }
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
