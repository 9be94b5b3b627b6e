//! Why a change cannot be approved.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::trust::{AdmitError, Trust, Weakening};
use crate::{NodeId, NodeSet};

/// Why a node will not approve a change, or a genesis cannot be made.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Objection {
    /// Two nodes, or one node twice, would have quorums that share no node.
    #[error("the quorum {{{}}} of {} and the quorum {{{}}} of {} would share no node", .0[0].1.join(", "), .0[0].0, .0[1].1.join(", "), .0[1].0)]
    Disjoint(Box<[(String, Vec<String>); 2]>),
    /// The check of admissibility ran out of time.
    #[error("the check that all quorums intersect did not finish in time")]
    Undecided,
    /// No node has or had this name.
    #[error("the network has no node called {0}")]
    UnknownName(String),
    /// This node joins, and has no card or no formula.
    #[error("{0} is new to the network, so it needs a card and a formula")]
    NoCard(String),
    /// The name belongs, or has belonged, to a node with another key.
    #[error("the name {0} belongs to a node with another key, and a name is never used again")]
    NameTaken(String),
    /// This node's key belongs, or has belonged, to another.
    #[error("the key of {0} belongs, or has belonged, to another node")]
    KeyTaken(String),
    /// This node's key is unsound, or has not signed what it must.
    #[error("nothing proves that {0} holds a sound key: its card or request is not signed by it")]
    UnprovenKey(String),
    /// This node's address is missing, too long or not printable.
    #[error("the address of {0} is none that peers can dial")]
    BadAddress(String),
    /// This node would join, or change its formula, and have no quorum.
    #[error("{0} would have no quorum among the nodes of the network")]
    NoQuorum(String),
    /// An own change would add these nodes to the top tier.
    #[error("it would add {} to the top tier, which takes a joint change", .0.join(", "))]
    LargerTopTier(Vec<String>),
    /// Something would be larger than its bound.
    #[error("{what} would take {needs}, and the limit is {limit}")]
    TooLarge {
        /// What, and in which unit.
        what: String,
        /// Its size.
        needs: u64,
        /// The bound.
        limit: u64,
    },
    /// The request is for an entry that has changed since.
    #[error("the entry of {0} has changed since it made its request")]
    Stale(String),
    /// The node has no entry to change.
    #[error("this node is not in the configuration, so it has no entry to change")]
    NotSeated,
    /// The node already holds as many approvals as it may.
    #[error("this node has {0} changes pending already: withdraw one first")]
    TooMany(u64),
    /// Anything else, in words.
    #[error("{0}")]
    Invalid(String),
    /// An own change of a formula of the top tier would weaken the whole network.
    #[error("{0}. That takes a joint change")]
    Weakens(Weakening),
    /// Another change has won, and this one would undo what that did to this node or setting.
    #[error(
        "another change has since changed {0}, and this one would undo that: approve a new one"
    )]
    Overtaken(String),
}

impl Objection {
    /// From a solver's two disjoint quorums, each with the node whose quorum it is.
    pub fn disjoint(trust: &Trust, quorums: &[(NodeId, NodeSet); 2]) -> Self {
        let named = |(node, quorum): &(NodeId, NodeSet)| {
            (
                names(trust, &NodeSet::of(*node)).concat(),
                names(trust, quorum),
            )
        };
        Self::Disjoint(Box::new(quorums.each_ref().map(named)))
    }

    /// Checks admissibility with the core's own search, which suits small systems.
    pub fn by_plain_search(trust: &Trust) -> Result<(), Self> {
        match trust.clone().admit() {
            Ok(_) => Ok(()),
            Err(AdmitError::Disjoint(quorums)) => Err(Self::disjoint(trust, &quorums)),
            Err(AdmitError::TooHard) => Err(Self::Undecided),
        }
    }

    pub(crate) fn unless_within(what: &str, needs: usize, limit: usize) -> Result<(), Self> {
        (needs <= limit)
            .then_some(())
            .ok_or_else(|| Self::TooLarge {
                what: what.into(),
                needs: needs as u64,
                limit: limit as u64,
            })
    }
}

/// The names of `nodes`, for an objection or a status to keep.
pub(crate) fn names(trust: &Trust, nodes: &NodeSet) -> Vec<String> {
    trust.names(nodes).into_iter().map(String::from).collect()
}
