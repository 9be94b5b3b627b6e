//! A thin slice of the exhaustive search. `examples/search.rs` runs the whole.

use kith_conformance::search::{Choice, Search};
use kith_core::NodeId;
use kith_core::epochs::{Action, Answer, Epochs, Event};
use kith_core::ordering::Params;
use kith_core::replica::{Channel, Packet};
use kith_memory::Conduct;

fn slice(delay: u64) -> Search {
    let mut search = Search::new(Params::fast_lane(), 1);
    search.window = delay..delay + 1;
    search
}

#[test]
fn no_choice_in_one_delay_breaks_an_invariant() {
    let findings = slice(12).run();
    assert_eq!(findings.failure, None);
    assert!(findings.states > findings.runs as usize, "{findings:?}");
    for case in ["pruned_rounds", "epochs"] {
        assert_eq!(findings.cases[case], findings.runs, "{case}");
    }
    for case in ["caught_up_commits", "skipped_anchors", "fetched_vertices"] {
        assert!(findings.cases.contains_key(case), "{case}: {findings:?}");
    }
}

#[test]
fn a_crash_in_the_first_write_leaves_a_log_that_recovers() {
    assert_eq!(slice(0).run().failure, None);
}

/// It never serves the commits that a peer has missed.
struct Unhelpful;

impl Conduct for Unhelpful {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        machine.step_into(event, actions);
        actions.retain(|action| !matches!(action, Action::Serve(_)));
    }

    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        let is_answer = matches!(packet.channel(), Channel::Response(_))
            && Answer::decode(&packet.body().concat()).is_ok();
        sent.extend((!is_answer).then_some(packet));
    }
}

#[test]
fn the_search_finds_a_flaw_that_the_plain_run_hides() {
    let (choices, _) = slice(12).run_with(|_| Box::new(Unhelpful)).failure.unwrap();
    let (node, delay) = (NodeId(0), 12);
    assert_eq!(choices, [Choice::Cut { node, delay }]);
}
