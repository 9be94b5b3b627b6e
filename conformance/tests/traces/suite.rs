//! The recorded traces replay, and hold what their names say.

use std::collections::BTreeSet;

use kith_conformance::suite;
use kith_core::Fault;
use kith_core::ordering::{Action, Message};
use kith_trace::Compare;

use crate::support::{case, wrapped};

const REGENERATE: &str = "cargo test -p kith-cli --test traces -- --ignored regenerate";

#[test]
fn the_core_reproduces_every_output() {
    for trace in suite::traces() {
        let report = trace.replay(Compare::Outputs).unwrap();
        assert_eq!(report.divergence, None);
        assert!(report.commits > 0, "{trace:?}");
    }
}

#[test]
fn the_core_reproduces_every_action() {
    for trace in suite::traces() {
        let report = trace.replay(Compare::Actions).unwrap();
        assert_eq!(report.fell_back_from, None, "run: {REGENERATE}");
        if let Some(divergence) = report.divergence {
            panic!("{divergence}\nIf the core was changed on purpose, run: {REGENERATE}");
        }
    }
}

#[test]
fn the_hard_cases_are_in_it() {
    let summary = |name| case(name).summarise().unwrap();
    assert_eq!(summary("broadcast").replay.machine, "broadcast");
    assert_eq!(summary("gather").replay.machine, "gather");
    assert_eq!(summary("ordering").transactions, 12);
    assert!(summary("ordering").faults.is_empty());
    assert!(summary("crashed-peer").skipped_anchors > 0);
    assert!(summary("withheld-vertex").fetched > 0);
    assert_eq!(summary("restart").restarts, 1);
    assert!(summary("catch-up").caught_up > 0);
    let epochs = summary("epochs");
    assert_eq!((epochs.replay.epochs, epochs.restarts), (Some((0, 2)), 1));
    assert_eq!((epochs.transactions, epochs.replay.full_parts), (12, 0));
    assert!(summary("quic-node").replay.breaks[0].cut_at.is_some());
    for (name, fault) in [
        ("fault-malformed", Fault::Malformed),
        ("fault-equivocation", Fault::Equivocation),
        ("fault-conflicting-votes", Fault::ConflictingVotes),
        ("fault-invalid-edges", Fault::InvalidEdges),
        ("fault-oversized", Fault::Oversized),
        ("fault-refused-transaction", Fault::RefusedTransaction),
        ("fault-forged-share", Fault::ForgedShare),
    ] {
        let blamed: BTreeSet<_> = summary(name).faults["n2"].keys().copied().collect();
        assert_eq!(blamed, [fault].into());
    }
}

#[test]
fn a_wrapper_that_loses_or_reorders_actions_fails() {
    let flaws: [fn(&mut Vec<Action>); 4] = [
        |actions| actions.retain(|a| !matches!(a, Action::Blame { .. })),
        |actions| actions.retain(|a| !matches!(a, Action::Commit(_))),
        |actions| actions.sort_by_key(|a| matches!(a, Action::Store(_))),
        |actions| {
            actions.retain(|a| {
                !matches!(
                    a,
                    Action::Send {
                        message: Message::Coin { .. },
                        ..
                    }
                )
            });
        },
    ];
    for flaw in flaws {
        let mut subject = wrapped(|orderer, event, actions| {
            orderer.step_into(event, actions);
            flaw(actions);
        });
        let report = case("fault-oversized").replay_with(Compare::Actions, &mut subject);
        let divergence = report.unwrap().divergence.unwrap();
        assert_ne!(divergence.recorded, divergence.replayed);
    }
}
