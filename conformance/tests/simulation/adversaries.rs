//! Byzantine nodes and the hostile network.

use std::collections::BTreeMap;

use kith_conformance::swarm::Case;
use kith_conformance::{Behaviour, NetworkKind, Scenario};
use kith_core::ordering::Params;
use kith_core::{Fault, NodeId};

use crate::support::{passes, system};

#[test]
fn a_share_of_the_swarm_keeps_every_invariant_and_meets_every_hard_case() {
    let mut occurred = BTreeMap::<_, u64>::new();
    for seed in (0..300).step_by(2) {
        let report = Case::new(seed).run().unwrap();
        assert_eq!(
            report.violations,
            [],
            "to repeat it: kith swarm --seed {seed} --count 1"
        );
        for (name, count) in report.counts {
            *occurred.entry(name).or_default() += count;
        }
    }
    for (name, count) in occurred {
        // These come at most once in a seed, and only in a few of the timely ones.
        let is_rare = matches!(name, "distant_members" | "retention_alarms");
        assert!(count >= if is_rare { 1 } else { 10 }, "{name}: {count}");
    }
}

#[test]
fn each_behaviour_is_survived_and_those_that_show_are_blamed() {
    let faulty = NodeId(3);
    for (&behaviour, k) in Behaviour::ALL
        .iter()
        .flat_map(|behaviour| [None, Some(0), Some(6)].map(|k| (behaviour, k)))
    {
        let mut scenario = Scenario::new(system("dependents-7"));
        (scenario.network, scenario.faulty) = (NetworkKind::Hostile, vec![(faulty, behaviour)]);
        match k {
            Some(k) => scenario.params.fast_anchors = k,
            None => (scenario.params, scenario.clock) = (Params::fast_lane(), true),
        }
        (scenario.transactions, scenario.params.horizon_rounds) = (40, 8);
        let report = passes(&scenario);
        assert_eq!(
            scenario.trust.names(&report.members),
            ["a", "b", "c", "e", "f"]
        );
        let shows = match behaviour {
            // The fast lane may never look at a share.
            Behaviour::BadCoin if k.is_some() => Some(Fault::ForgedShare),
            Behaviour::Flood => Some(Fault::Equivocation),
            _ => None,
        };
        assert!(
            shows.is_none_or(|fault| report.coverage.blamed.contains(&(faulty, fault))),
            "{behaviour}"
        );
    }
}

/// In this run a member is left with too few peers to vouch for it, if they prune on their own
/// commits instead of waiting until a quorum has them.
#[test]
fn pruning_never_strands_a_member() {
    passes(&Scenario::random(429));
}

/// In this run a naive node is taken past its floor before it has ever proposed.
#[test]
fn a_node_that_is_lied_to_sends_only_what_it_has_stored() {
    passes(&Scenario::random(7158));
}

/// In this run one member is a commit ahead, and the others need it for their quorum on the one
/// before. Until that is stable, a made-up edge keeps its vertices out of their DAGs.
#[test]
fn a_member_that_is_ahead_counts_towards_stability() {
    passes(&Scenario::random(5564));
}

#[test]
fn a_top_tier_keeps_its_promises_beside_a_careless_outsider() {
    let mut runs = (0..400)
        .map(Scenario::random)
        .filter(|s| s.members() != s.guild())
        .take(5)
        .peekable();
    assert!(runs.peek().is_some());
    runs.for_each(|scenario| _ = passes(&scenario));
}
