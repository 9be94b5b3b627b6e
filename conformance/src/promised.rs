//! Whom the protocol's promises cover in a run.

use kith_core::NodeSet;
use kith_core::trust::Trust;

/// A closed set of nodes outside `faulty`, in which every two quorums share a node outside `liars`.
pub(crate) fn members(trust: &Trust, faulty: &NodeSet, liars: &NodeSet) -> NodeSet {
    let guild = trust.guild(faulty);
    let is_safe = |set: &NodeSet| liars.is_empty() || kith_trust::is_safe(trust, set, liars);
    if is_safe(&guild) {
        return guild;
    }
    let mut safe = NodeSet::new();
    let top_tier = guild.intersection(trust.top_tier());
    for node in top_tier.iter().chain(guild.difference(&top_tier).iter()) {
        safe.insert(node);
        if !is_safe(&safe) {
            safe.remove(node);
        }
    }
    trust.guild(&trust.nodes().difference(&safe))
}
