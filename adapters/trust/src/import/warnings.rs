//! Telling the user that a result cannot run, and what the network's own software would say.

use kith_core::trust::{NodeSet, Trust};

use super::{LeftOut, Options, Reason};
use crate::effort::Budget;
use crate::solve::{disjoint_closed_sets, disjoint_quorums};

const WITH_SELF: &str =
    ". Stellar also counts each node into its own quorums, which --with-self does here";

/// A result that is sound because the nodes that split it were left out says nothing of the whole.
pub(super) fn hidden_split(left_out: &[LeftOut], options: Options) -> Option<String> {
    let is_split = |node: &LeftOut| matches!(node.reason, Reason::DisjointFrom(_));
    left_out.iter().any(is_split).then(|| {
        format!(
            "the whole network is not admissible, so this is a part of it. To compare with \
             stellar-core's checker, import with --keep all and run `kith trust check`{}",
            if options.with_self { "" } else { WITH_SELF }
        )
    })
}

/// Nothing, if `trust` is admissible.
pub(super) fn not_admissible(
    trust: &Trust,
    is_stellar: bool,
    options: Options,
    budget: Budget,
) -> Option<String> {
    let quorums = match disjoint_quorums(trust, budget.task("disjoint quorums", 1)) {
        Ok(quorums) => quorums?,
        Err(error) => return Some(format!("warning: admissibility is unknown: {error}")),
    };
    let list = |set: &NodeSet| trust.names(set).join(", ");
    let [first, second] =
        quorums.map(|q| format!("the quorum ({}) of {}", list(&q.quorum), trust.name(q.node)));
    let mut warning =
        format!("warning: the result is not admissible: {first} and {second} share no node");
    if !is_stellar {
        return Some(warning);
    }
    warning += ". Stellar asks less: only that every two closed sets share a node, where a closed \
                set holds a quorum of each of its members. ";
    warning += &match disjoint_closed_sets(trust, budget.task("disjoint closed sets", 1)) {
        Ok(None) => "Here they do, so Stellar calls these nodes sound".to_owned(),
        Ok(Some([a, b])) => format!("That fails too, for ({}) and ({})", list(&a), list(&b)),
        Err(_) => "Time ran out before that was known".to_owned(),
    };
    if !options.with_self {
        warning += WITH_SELF;
    }
    Some(warning)
}
