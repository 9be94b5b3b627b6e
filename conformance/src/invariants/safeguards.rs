//! No change hands the network to fewer nodes behind the operators' backs.

use kith_core::replica::{Action, Note};
use kith_core::trust::Trust;
use kith_core::{NodeId, NodeSet};

use super::{Cast, Invariant, Seen, Verdict, require};

pub(super) struct Safeguards;

impl Invariant for Safeguards {
    fn observe(&mut self, cast: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::Action(Action::Note(Note::Entered(epoch))) = seen else {
            return Ok(());
        };
        let (old, new) = (cast.epoch(epoch.number() - 1).trust(), epoch.trust());
        for (node, seat) in epoch.seats() {
            let (name, owner, before) = (&seat.name, cast.owner(seat.key), old.find(&seat.name));
            require!(name == owner, "{name} has a key of {owner}");
            require!(
                before.is_some() || !new.top_tier().contains(node) || cast.has_host(name),
                "{name} joins the top tier, and has never started"
            );
            require!(
                before.is_none()
                    || epoch.is_forced()
                    || seat.serial < epoch.number()
                    || !weakens(old, new, node),
                "{name} has weakened the network by itself"
            );
        }
        Ok(())
    }
}

/// Whether the new formula of `node` lowers the least intersection or makes a new self-sufficient
/// set, if the node is of the top tier. It tries every set.
pub(crate) fn weakens(old: &Trust, new: &Trust, node: NodeId) -> bool {
    let set = |bits: u32| NodeSet::from_iter(old.nodes().iter().filter(|n| bits >> n.0 & 1 == 1));
    let sets = || (0..1 << old.size()).map(set);
    let least = |trust: &Trust, among: &NodeSet| {
        let is_quorum = |set: &NodeSet| among.iter().any(|n| trust.formula(n).is_quorum(set));
        let quorums = Vec::from_iter(sets().filter(is_quorum));
        let shared = quorums
            .iter()
            .flat_map(|a| quorums.iter().map(|b| a.count_common(b)));
        shared.min()
    };
    let suffices =
        |trust: &Trust, set: &NodeSet| set.iter().all(|n| trust.formula(n).is_quorum(set));
    old != new
        && old.top_tier().contains(node)
        && (sets().any(|set| suffices(new, &set) && !suffices(old, &set))
            || least(new, new.top_tier()) < least(old, old.top_tier())
            || least(new, new.nodes()) < least(old, old.nodes()))
}
