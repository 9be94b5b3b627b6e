//! Who deals, to whom, and for how long it waits.

use std::collections::BTreeSet;

use kith_core::epochs::{Amendment, ChangeRequest, Control, Event, Message, Notice, Task};
use kith_core::ordering::Record;
use kith_core::{Fault, NodeId, NodeSet};

use super::{count_sent, founded, needing_e};
use crate::network::{Network, STEPS_EACH_TICK};
use crate::node::{Node, card_of, of};

fn rekey(network: &mut Network, approvers: &str) {
    network.approve(approvers, &Amendment::default().with_new_coin_key());
}

fn is_deal(control: &Control) -> bool {
    matches!(control, Control::Deal(..))
}

fn is_receipt(control: &Control) -> bool {
    matches!(control, Control::Receipt(..))
}

/// How often it has dealt, checked a dealing, and published.
fn work(node: &Node) -> [usize; 3] {
    [
        node.count_tasks(|task| matches!(task, Task::Deal(..))),
        node.count_tasks(|task| matches!(task, Task::Receive(..))),
        node.count_tasks(|task| matches!(task, Task::Publish(..))),
    ]
}

fn published(network: &Network) -> NodeSet {
    network["a"].epoch().joint_key().unwrap().published()
}

#[test]
fn in_a_healthy_change_each_thing_is_done_and_sent_once() {
    let mut network = founded();
    rekey(&mut network, "abcd");
    network.reach(2);
    network.run_ticks(100);
    for node in network.running() {
        // Also a check, a consent, a signature and an unsealing.
        assert_eq!(
            (work(node), node.tasks.len()),
            ([1, 4, 1], 10),
            "{:?}",
            node.tasks
        );
    }
    let is_signature = |control: &Control| matches!(control, Control::Signed { .. });
    let is_position = |control: &Control| matches!(control, Control::At { .. });
    let sent =
        [is_deal, is_receipt, is_signature, is_position].map(|kind| count_sent(&network, kind));
    assert_eq!((sent, network.controls.len()), ([12; 4], 48));
}

#[test]
fn a_node_outside_the_top_tier_neither_deals_nor_holds() {
    let mut network = Network::founded(&[("abcde", of(3, "abcd"))]);
    assert_eq!(work(&network["e"]), [0; 3]);
    assert!(
        network
            .controls
            .iter()
            .all(|(_, to, c)| !is_deal(c) || *to != card_of("e").key)
    );
    network.controls.clear();
    network.lose(is_deal);
    rekey(&mut network, "abcd");
    network.run_until(|network| count_sent(network, is_deal) == 12);
    let (_, _, deal) = network
        .controls
        .iter()
        .find(|sent| is_deal(&sent.2))
        .cloned()
        .unwrap();
    let before = work(&network["b"]);
    network.hear("b", "e", deal.clone());
    network.hear("e", "a", deal);
    assert_eq!([work(&network["b"]), work(&network["e"])], [before, [0; 3]]);
}

#[test]
fn lost_dealings_and_receipts_are_sent_again_and_checked_once() {
    for lost in [is_deal, is_receipt] {
        let mut network = founded();
        network.lose(lost);
        rekey(&mut network, "abcd");
        network.run_ticks(20);
        network.controls.clear();
        network.run_ticks(40);
        let is_invitation = |control: &Control| matches!(control, Control::Invite { .. });
        assert_eq!(count_sent(&network, is_invitation), 0);
        network.tamper = None;
        network.reach(2);
        assert_eq!(
            (work(&network["a"]), published(&network)),
            ([1, 4, 1], NodeSet::new())
        );
    }
}

#[test]
fn a_dealing_that_overtakes_its_agreement_is_kept() {
    let mut network = founded();
    network.lag = Some(Box::new(|_, to, message| {
        5 * u64::from(to == "d" && matches!(message, Message::Ordering(..)))
    }));
    rekey(&mut network, "abc");
    network.reach(2);
    assert_eq!(
        (count_sent(&network, is_deal), published(&network)),
        (12, NodeSet::new())
    );
}

#[test]
fn a_dealer_waits_two_seconds_for_a_holder_before_it_publishes_its_shares() {
    let mut network = founded();
    network.stop("d");
    rekey(&mut network, "abc");
    network.run_until(|network| count_sent(network, is_receipt) == 6);
    let since = network.step;
    network.run_until(|network| work(&network["a"])[2] == 1);
    let ticks = (network.step - since).div_ceil(STEPS_EACH_TICK);
    assert!((40..=41).contains(&ticks), "{ticks}");
    assert_eq!(count_sent(&network, is_receipt), 6, "only d is asked again");
}

#[test]
fn a_dealer_that_has_published_does_not_deal_again_after_a_restart() {
    let mut network = founded();
    rekey(&mut network, "abcd");
    network.run_until(|network| work(&network["a"])[2] == 1);
    network.start("a", false);
    network.reach(2);
    let [dealt, _, published] = work(&network["a"]);
    assert_eq!((dealt, published), (1, 1));
}

#[test]
fn a_false_receipt_is_blamed_and_a_repeated_one_is_not_checked() {
    let mut network = founded();
    network.lose(is_receipt);
    rekey(&mut network, "abcd");
    network.run_until(|network| count_sent(network, is_receipt) == 12);
    let receipt = network.controls.iter().find_map(|sent| match *sent {
        (1, to, Control::Receipt(id, _, signature)) if to == card_of("a").key => {
            Some((id, signature))
        }
        _ => None,
    });
    let (id, signature) = receipt.unwrap();
    for (holder, is_blamed) in [(2, true), (1, false), (0, false)] {
        network.hear("a", "b", Control::Receipt(id, NodeId(holder), signature));
        let blamed = network["a"].blamed.pop();
        assert_eq!(
            blamed,
            is_blamed.then_some((card_of("b").key, Fault::Malformed))
        );
        network.run_ticks(1);
    }
}

#[test]
fn a_dealing_is_posted_once_and_forgotten_with_its_agreement() {
    let state_bytes = |network: &Network| match &network["a"].machine().snapshot()[1] {
        Record::Epochs(state) => state.len(),
        other => panic!("{other:?}"),
    };
    let mut network = founded();
    let before = state_bytes(&network);
    // The change waits for c, which does not consent. The receipts for c and d are lost at first.
    network.join("e", of(5, "abcde"), "a");
    network.tamper = Some(Box::new(|_, to, message| {
        let is_lost = matches!(&message, Message::Control(control) if is_receipt(control));
        (to < "c" || !is_lost).then_some(message)
    }));
    network.approve("abd", &needing_e());
    network.run_ticks(30);
    network.tamper = None;
    network.run_ticks(30);
    assert_eq!(work(&network["a"])[2], 1);
    let vertices = network["a"].commits.iter().flat_map(|c| c.vertices());
    let mut notices = Vec::from_iter(vertices.flat_map(|vertex| vertex.notices()));
    notices.retain(|notice| matches!(Notice::decode(notice), Ok(Notice::Dealing(..))));
    assert_eq!(notices.len(), BTreeSet::from_iter(&notices).len());

    for name in ["a", "b", "d"] {
        network.tell(
            name,
            Event::Withdraw(ChangeRequest::Approve(needing_e()).id()),
        );
    }
    network.run_ticks(60);
    assert!(state_bytes(&network) < before + 100);
}
