//! The check that stands between a [`Trust`] and a running node.

use std::fmt;
use std::time::Duration;

use kith_core::trust::{Admissible, NodeId, NodeSet, Trust};

use crate::effort::Budget;
use crate::solve::{disjoint_quorums, split_outside};
use crate::{Effort, OutOfTime, Progress};

const REPORT_EVERY: Duration = Duration::from_secs(2);
const IN_TIME: &str = "a search without a deadline is never out of time";

/// One quorum of one node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quorum {
    /// Whose quorum it is.
    pub node: NodeId,
    /// The nodes in it, none of which could be left out.
    pub quorum: NodeSet,
}

/// A system with two quorums that share no node. It displays them by name.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
pub struct NotAdmitted(Box<(Trust, [Quorum; 2])>);

impl NotAdmitted {
    /// The two quorums.
    pub fn disjoint(&self) -> &[Quorum; 2] {
        &self.0.1
    }

    /// The system that was refused.
    pub fn trust(&self) -> &Trust {
        &self.0.0
    }
}

impl fmt::Display for NotAdmitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "not admissible: these two quorums share no node")?;
        for Quorum { node, quorum } in self.disjoint() {
            let names = self.trust().names(quorum).join(", ");
            write!(f, "\n  a quorum of {}: {names}", self.trust().name(*node))?;
        }
        Ok(())
    }
}

impl fmt::Debug for NotAdmitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Checks exactly that every two quorums, of any two nodes or of one, share a node.
///
/// The problem is NP-hard, and this function has no time limit. [`Analysis`](crate::Analysis) has one.
pub fn admit(trust: Trust) -> Result<Admissible, NotAdmitted> {
    admit_within(trust, Effort::default()).expect(IN_TIME)
}

/// Like [`admit`], and calls `report` from another thread every two seconds while it searches.
pub fn admit_reporting(
    trust: Trust,
    report: impl FnMut(Progress) + Send,
) -> Result<Admissible, NotAdmitted> {
    Effort::watched(REPORT_EVERY, report, |effort| admit_within(trust, effort)).expect(IN_TIME)
}

/// Like [`admit`], within the time that `effort` allows.
pub fn admit_within(
    trust: Trust,
    effort: Effort,
) -> Result<Result<Admissible, NotAdmitted>, OutOfTime> {
    let task = "checking that all quorums intersect";
    Ok(
        match disjoint_quorums(&trust, effort.start().task(task, 1))? {
            None => Ok(Admissible::assume_checked_elsewhere(trust)),
            Some(disjoint) => Err(NotAdmitted(Box::new((trust, disjoint)))),
        },
    )
}

/// Whether every two quorums of `members` share a node outside `faulty`. Exact, as [`admit`] is.
pub fn is_safe(trust: &Trust, members: &NodeSet, faulty: &NodeSet) -> bool {
    let split = split_outside(trust, members, faulty, Budget::default());
    split.expect(IN_TIME).is_none()
}
