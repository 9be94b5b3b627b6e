//! From the closing commit to the next epoch.

use kith_core::epochs::{
    Action, Alarm, Amendment, Control, Event, Handover, Lineage, Message, Nonce, Note, Outcome,
    Stage, Start,
};
use kith_core::{Fault, NodeId, ordering};

use super::{at_rest, controls, count_notes, from};
use crate::data::handovers::{lineage, thinned};
use crate::data::horizon;
use crate::network::Network;
use crate::node::{Node, card_of, of};

fn is_signature(control: &Control) -> bool {
    matches!(control, Control::Signed { .. })
}

/// Under load, with an epoch that has closed and whose signatures are all lost.
pub(super) fn closed() -> Network {
    let mut network = at_rest("abcd");
    network.is_loaded = true;
    network.lose(is_signature);
    network.approve("abcd", &horizon(64));
    network.run_ticks(8);
    network
}

/// The first epoch has ended while d was off.
pub(super) fn without_d() -> (Network, Handover) {
    let mut network = at_rest("abcd");
    network.stop("d");
    network.approve("abc", &horizon(64));
    network.reach(1);
    let handover = network["a"].lineage.handovers()[0].clone();
    (network, handover)
}

/// With a false signature of d.
fn forged(handover: &Handover) -> Handover {
    let (mut forged, mut attestation) = (handover.clone(), handover.attestations().next().unwrap());
    attestation.signer.0 = 3;
    assert!(forged.add(attestation));
    forged
}

#[test]
fn nothing_is_committed_or_entered_until_a_quorum_has_signed() {
    let mut network = closed();
    let commits = network["a"].commits.len();
    network.start("b", false);
    network.run_ticks(20);
    for node in network.running() {
        assert_eq!((node.commits.len(), node.epoch().number()), (commits, 0));
    }
    assert_eq!(
        network["a"].machine().status().changes[0].stage,
        Stage::Signatures
    );
    assert_eq!(
        count_notes(&network["a"], |note| matches!(note, Note::Closed(_))),
        1
    );
    network.tamper = None;
    network.reach(1);
    network.drain();
}

#[test]
fn a_handover_is_taken_from_anyone_if_it_holds_and_ends_the_latest_epoch() {
    let (mut network, handover) = without_d();
    network.start("d", false);
    let later = lineage(32).handovers()[1].clone();
    for (sender, handover, latest, is_blamed) in [
        ("x", thinned(&handover, 2), 0, true),
        ("y", forged(&handover), 0, true),
        ("z", later, 0, false),
        ("z", handover, 1, false),
    ] {
        network.hear("d", sender, Control::Handover(handover));
        assert_eq!(network["d"].machine().setup().latest.number(), latest);
        let blamed = network["d"].blamed.pop();
        assert_eq!(
            blamed,
            is_blamed.then_some((card_of(sender).key, Fault::Malformed))
        );
    }
}

#[test]
fn a_handover_brings_the_signatures_that_a_node_has_missed() {
    let mut network = closed();
    network.tamper = Some(Box::new(|_, to, message| {
        (to == "a" || matches!(message, Message::Ordering(..))).then_some(message)
    }));
    network.run_until(|network| network["a"].epoch().number() == 1);
    let handover = network["a"].lineage.handovers()[0].clone();
    network.hear("b", "a", Control::Handover(handover));
    assert_eq!(network["b"].epoch().number(), 1);
}

#[test]
fn a_handover_with_no_new_signer_is_not_checked_again() {
    let (mut network, handover) = without_d();
    let mut follower = Node::new("x", Lineage::new(network["a"].lineage.genesis().clone()));
    follower.formula = Some(of(4, "abcd"));
    follower.make_log(Start::first_log(follower.lineage.genesis().clone()));
    network.nodes.push(follower);
    network.start("x", false);
    let (mut again, mut false_one) = (
        thinned(&handover, 2),
        handover.attestations().next().unwrap(),
    );
    false_one.signer = NodeId(2);
    assert!(again.add(false_one));
    for handover in [handover, again] {
        network.hear("x", "a", Control::Handover(handover));
    }
    assert_eq!(
        (network["x"].epoch().number(), &network["x"].blamed[..]),
        (0, &[][..])
    );
}

#[test]
fn a_newcomer_gets_the_handover_without_asking() {
    let mut network = at_rest("abcd");
    let joining = Amendment::default().with_node(card_of("e"), of(3, "abcd"));
    network.approve("abcd", &joining);
    network.reach(1);
    let is_briefing = |(_, to, control): &&(_, _, Control)| {
        *to == card_of("e").key && matches!(control, Control::Handover(_))
    };
    assert_eq!(network.controls.iter().filter(is_briefing).count(), 4);
}

#[test]
fn the_first_vertices_of_an_epoch_carry_the_date() {
    let mut network = closed();
    let first = network["a"].commits.len();
    network.tamper = None;
    network.reach(1);
    network.run_ticks(2);
    assert!(network["a"].commits.len() > first + 1);
    let mut vertices = network["a"].commits[first + 1..]
        .iter()
        .flat_map(|commit| commit.vertices());
    assert!(vertices.all(|vertex| vertex.time_ms().is_some()));
}

#[test]
fn a_false_late_signature_is_blamed_and_not_kept() {
    let (mut network, handover) = without_d();
    let (statement, signature) = (
        handover.statement(),
        handover.attestations().next().unwrap().signature,
    );
    let (epoch, index, digest) = (0, statement.index, statement.digest);
    network.hear(
        "a",
        "d",
        Control::Signed {
            epoch,
            index,
            digest,
            signature,
        },
    );
    network.hear("a", "c", Control::Handover(forged(&handover)));
    assert_eq!(
        network["a"].blamed,
        ["d", "c"].map(|name| (card_of(name).key, Fault::Malformed))
    );
    assert_eq!(network["a"].lineage.handovers(), [handover]);
}

fn has_signature_of_d(network: &Network) -> bool {
    let signers = network["d"].lineage.handovers()[0].signers();
    signers.contains(NodeId(3))
}

#[test]
fn no_crash_lets_a_node_cross_without_its_own_signature() {
    for actions in 0.. {
        let (mut network, _) = without_d();
        network.doomed = Some((3, actions));
        network.start("d", false);
        network.reach(1);
        let has_crashed = network.doomed.take().is_none();
        network.start("d", false);
        network.reach(1);
        assert!(has_signature_of_d(&network), "after {actions} actions");
        if !has_crashed {
            break;
        }
    }
}

#[test]
fn a_node_that_signs_another_end_or_cannot_sign_crosses_and_leaves_the_handover_as_it_is() {
    let cheats: [fn(&mut Outcome); 2] = [
        |outcome| {
            if let Outcome::Signed(_, _, statement, _) = outcome {
                statement.digest.0[0] ^= 1;
            }
        },
        |outcome| *outcome = Outcome::Unsigned(0),
    ];
    for cheat in cheats {
        let (mut network, _) = without_d();
        network["d"].cheat = Some(cheat);
        network.start("d", false);
        network.reach(1);
        assert!(!has_signature_of_d(&network));
    }
}

#[test]
fn a_missing_signature_is_asked_for_at_doubling_pauses_and_then_once_a_minute() {
    let (mut network, _) = without_d();
    let asks = |_: &u64| {
        let sent = controls(&network["a"].probe(Event::Tick));
        assert!(
            sent.iter()
                .all(|ask| *ask == (card_of("d").key, Control::AskHandover(0)))
        );
        !sent.is_empty()
    };
    assert_eq!(
        Vec::from_iter((1..=3100).filter(asks)),
        [32, 64, 128, 256, 512, 1024, 2048, 3072]
    );
}

#[test]
fn a_node_whose_own_history_differs_raises_one_alarm_and_does_not_cross() {
    let (mut network, other) = (at_rest("abcd"), lineage(32));
    let handover = other.handovers()[0].clone();
    let closing = handover.closing().index();
    network.is_loaded = true;
    network.run_until(|network| network["a"].machine().next_commit() >= closing);
    network["a"].is_twin = true;
    network.hear("a", "x", Control::Handover(handover));
    network.tell("a", Event::Tick);
    let alarm = Alarm::Ordering(ordering::Alarm::Diverged(closing));
    assert_eq!(
        (&network["a"].alarms[..], network["a"].epoch().number()),
        (&[alarm][..], 0)
    );
    assert!(!network["a"].machine().is_resumable());
}

#[test]
fn only_the_archives_end_of_a_past_epoch_is_recalled() {
    let (whole, mut network) = (lineage(64), at_rest("abcd"));
    let recalled = |closed: usize| Event::Recalled(whole.handovers()[closed].clone().into());
    let memory = network["a"].machine().memory();
    network["a"].probe(recalled(0));
    assert_eq!(network["a"].machine().memory(), memory);

    network["a"].lineage = whole.clone();
    let setup = network["a"].setup(Nonce([9; 16]));
    network["a"].recover(setup);
    let mut asks = |event| {
        let actions = network["a"].probe(event);
        let count =
            |kind: fn(&Action) -> bool| actions.iter().filter(|action| kind(action)).count();
        [
            count(|a| *a == Action::Recall(0)),
            count(|a| matches!(a, Action::Ask(..))),
        ]
    };
    assert_eq!(asks(Event::Flush), [1, 0]);
    assert_eq!(asks(recalled(1)), [0, 0]);
    assert_eq!((0..10).map(|_| asks(Event::Tick)[0]).sum::<usize>(), 1);
    assert_eq!(asks(recalled(0)), [0, 1]);
}

#[test]
fn what_peers_send_in_the_next_epoch_is_kept_until_the_node_is_there() {
    let mut network = closed();
    network.tamper = Some(Box::new(|_, to, message| {
        (to != "d" || matches!(message, Message::Ordering(..))).then_some(message)
    }));
    network.run_until(|network| network["a"].epoch().number() == 1);
    network.run(3);
    let handover = network["a"].lineage.handovers()[0].clone();
    let actions = network["d"].probe(from("a", Control::Handover(handover)));
    let is_echo = |action: &&Action| matches!(action, Action::Store(ordering::Record::Echoed(_)));
    assert!(actions.iter().filter(is_echo).count() >= 3, "{actions:?}");
}
