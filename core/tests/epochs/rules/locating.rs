//! Finding the peers' epoch, and whom to be linked with.

use kith_core::epochs::{Action, Amendment, Contact, Control, Event, Message};
use kith_core::ordering;

use super::ending::without_d;
use super::{at_rest, controls, from, needing_e};
use crate::changes::own;
use crate::data::handovers::lineage;
use crate::data::horizon;
use crate::network::Network;
use crate::node::{card_of, key_of};

fn at(latest: u64, wants_reply: bool) -> Control {
    Control::At {
        current: latest,
        latest,
        wants_reply,
    }
}

fn answers(network: &mut Network, event: Event) -> Vec<Control> {
    let sent = controls(&network["a"].probe(event));
    sent.into_iter().map(|(_, control)| control).collect()
}

fn connected(name: &str) -> Event {
    let peer = card_of(name).key;
    Event::Connected {
        peer,
        is_first_release: false,
    }
}

#[test]
fn a_peer_that_is_behind_or_asks_is_told_once_in_eight_ticks() {
    let old = Event::Message {
        from: card_of("d").key,
        message: Message::Ordering(0, ordering::Message::Summaries(vec![])),
    };
    for (event, expected) in [
        (from("d", at(0, false)), &[0, 8, 16][..]),
        (from("d", at(1, true)), &[0, 8, 16]),
        (old, &[0, 8, 16]),
        (from("d", at(1, false)), &[]),
    ] {
        let (mut network, _) = without_d();
        let is_told = |_: &u64| {
            let told = answers(&mut network, event.clone());
            network["a"].probe(Event::Tick);
            told == [at(1, false)]
        };
        assert_eq!(Vec::from_iter((0..20).filter(is_told)), expected);
    }
}

#[test]
fn a_new_link_is_told_of_a_later_epoch() {
    assert_eq!(answers(&mut at_rest("abcd"), connected("d")), []);
    let (mut network, _) = without_d();
    assert_eq!(answers(&mut network, connected("d")), [at(1, false)]);
}

#[test]
fn the_first_that_claims_a_later_epoch_is_asked_at_once_and_then_all_that_it_remembers() {
    let mut network = at_rest("abcd");
    assert_eq!(answers(&mut network, from("b", at(0, false))), []);
    assert_eq!(
        answers(&mut network, from("c", at(1, false))),
        [Control::AskHandover(0)]
    );
    for stranger in 0..100 {
        assert_eq!(
            answers(&mut network, from(&format!("{stranger}"), at(1, false))),
            []
        );
    }
    let asked = [(); 8].map(|()| answers(&mut network, Event::Tick).len());
    assert_eq!(asked, [0, 0, 65, 0, 0, 0, 65, 0]);
}

#[test]
fn a_peer_that_has_brought_a_handover_is_asked_for_the_next_that_it_claims() {
    let whole = lineage(64);
    let mut network = at_rest("abcd");
    answers(&mut network, from("b", at(2, false)));
    let mut brings = |sender, closed: usize| {
        let handover = Control::Handover(whole.handovers()[closed].clone());
        answers(&mut network, from(sender, handover))
    };
    assert_eq!(brings("c", 0), []);
    assert_eq!(brings("b", 0), [Control::AskHandover(1)]);
    assert_eq!(brings("b", 0), []);
    assert_eq!(brings("b", 1), []);
}

#[test]
fn a_peer_is_served_four_handovers_in_a_tick() {
    let (mut network, _) = without_d();
    for (epoch, expected) in [(0, 4), (0, 4), (1, 0)] {
        let actions =
            (0..9).flat_map(|_| network["a"].probe(from("d", Control::AskHandover(epoch))));
        assert_eq!(
            actions
                .filter(|action| matches!(action, Action::Serve(_)))
                .count(),
            expected
        );
        network["a"].probe(Event::Tick);
    }
}

/// The contacts of a. Those that it only lets in are in capitals.
fn contacts(network: &Network) -> String {
    let peers = &network["a"].contacts.as_ref().unwrap().peers;
    let show = |peer: &Contact| match peer.is_dialled {
        true => peer.name.clone(),
        false => peer.name.to_uppercase(),
    };
    peers.iter().map(show).collect()
}

#[test]
fn it_dials_each_name_once_and_lets_in_the_nodes_of_the_epoch_before() {
    let mut network = at_rest("abcdx");
    assert_eq!(contacts(&network), "bcdx");
    network.approve("abcd", &Amendment::default().without_node("x"));
    network.reach(1);
    assert_eq!(contacts(&network), "bcdX");
    network.stop("x");

    let key = key_of("another");
    network["c"].keyring.add(key.clone());
    network.tell("c", own(|change| change.key = Some(key.public_key())));
    network.run_until(|network| contacts(network) == "bcdCX");
    network.reach(2);
    assert_eq!(contacts(&network), "bcdC");
    assert_eq!(
        network["a"].contacts.as_ref().unwrap().peers[1].key,
        key.public_key()
    );

    network.approve("abcd", &horizon(64));
    network.reach(3);
    network.approve("abcd", &needing_e());
    network.run_ticks(8);
    assert_eq!(contacts(&network), "bcde");
}
