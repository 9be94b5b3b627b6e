//! Byzantine nodes and the hostile network.

use kith_conformance::{Behaviour, NetworkKind, Scenario};
use kith_core::ordering::Params;
use kith_core::{Fault, NodeId};

use crate::support::{passes, system};

#[test]
fn each_behaviour_is_survived_and_those_that_show_are_blamed() {
    let faulty = NodeId(3);
    for (&behaviour, k) in Behaviour::ALL
        .iter()
        .flat_map(|behaviour| [None, Some(0), Some(6)].map(|k| (behaviour, k)))
    {
        let mut scenario = Scenario::new(system("dependents-7"));
        (scenario.network, scenario.restarts) = (NetworkKind::Hostile, true);
        scenario.add_fault(faulty, behaviour);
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

#[test]
fn a_top_tier_keeps_its_promises_beside_a_careless_outsider() {
    let mut runs = (0..1000)
        .step_by(2)
        .map(Scenario::random)
        .filter(|s| s.members() != s.guild())
        .take(5)
        .peekable();
    assert!(runs.peek().is_some());
    runs.for_each(|scenario| _ = passes(&scenario));
}
