use std::prelude::rust_2024::*;
use std::vec;

use super::Links;
use super::pace::Pace;
use crate::ordering::tests::script::{params, vertex};
use crate::ordering::{Config, Message, Params};
use crate::proof::PublicKey;
use crate::trust::Trust;
use crate::{CommitIndex, Digest};

#[test]
fn a_node_has_128_requests_in_reserve_and_earns_one_each_minute() {
    let mut pace = Pace::default();
    let spent =
        [5000, 6199, 6200, 9800, 1 << 40].map(|now| (0..999).filter(|_| pace.spend(now)).count());
    assert_eq!(spent, [128, 0, 1, 3, 128]);
}

#[test]
fn its_wait_doubles_with_each_change_that_keeps_another_waiting() {
    for (changes, (joint, own), wins, wait) in [
        (3, (false, false), 0, 10),
        (3, (false, false), 2, 40),
        (3, (false, true), 2, 80),
        (3, (false, false), 99, 10 << 10),
        (99, (false, true), 0, 10 << 10),
        (99, (true, false), 0, 10 << 24),
    ] {
        let mut pace = Pace::default();
        (0..changes).for_each(|_| pace.note_change(1000));
        pace.forgive(joint, own);
        assert_eq!(
            [999, 1000].map(|since| pace.is_due(wins, since + wait)),
            [false, true]
        );
    }
}

#[test]
fn a_peers_early_messages_are_bounded_in_number_and_in_bytes() {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let params = Params {
        max_vertex_bytes: 100_000,
        max_transaction_bytes: 1,
        ..params(0)
    };
    let config = Config::with_predictable_coin_for_simulation(trust, params).unwrap();
    let quarter = vertex('a', 1, "", &[&vec![0; 1 << 16]]).as_bytes().len() - (1 << 16);
    let quarter = vertex('a', 1, "", &[&vec![0; config.answer_bytes() / 4 - quarter]]);
    let digests = Message::Digests {
        first: CommitIndex(0),
        first_kept: CommitIndex(0),
        digests: vec![Digest([0; 32]); 256],
    };
    let mut links = Links::default();
    for (message, expected) in [
        (Message::Vertex(quarter), 4),
        (digests, 4),
        (Message::Summaries(vec![]), 256),
    ] {
        (0..300).for_each(|_| {
            links
                .heard(PublicKey([0; 32]), 0)
                .keep_early(message.clone(), &config)
        });
        assert_eq!(links.take_early()[0].1.len(), expected);
    }
}

#[test]
fn only_the_strangers_who_were_last_heard_are_remembered() {
    let mut links = Links::default();
    let key = |number: u64| PublicKey(Digest::of(&number.to_le_bytes()).0);
    (0..1000).for_each(|tick| _ = links.heard(key(tick), tick));
    assert_eq!(links.iter().count(), 64);
    assert!(links.get(key(999)).is_some());
}
