//! Joint changes.

use kith_core::epochs::{Amendment, Card, Change, Epoch, Objection, Plan, Settings};
use kith_core::ordering::{Config, Params};
use kith_core::{Digest, NodeId};

use super::{cards, excess, horizon, plan, setting, undealt};
use crate::changes::four;
use crate::network::trust_of;
use crate::node::{card_of, key_of, of};
use crate::rules::at_rest;

fn joins(card: Card) -> Amendment {
    Amendment::default().with_node(card, of(3, "abcd"))
}

fn without(name: &str) -> Amendment {
    Amendment::default().without_node(name)
}

/// Four nodes, after e has left.
fn after_e() -> Epoch {
    let mut network = at_rest("abcde");
    network.approve("abc", &without("e"));
    network.reach(1);
    network["a"].epoch().clone()
}

#[test]
fn each_fault_of_a_change_has_its_objection() {
    let epoch = after_e();
    assert!(epoch.retired().eq([("e", card_of("e").key)]));
    let card = |name, address: &str, key| joins(Card::new(name, address, &key_of(key)));
    let mut forged = card_of("f");
    forged.address.push('0');
    let hands = |name, formula| Amendment::default().with_formula(name, formula);
    type Kind = fn(String) -> Objection;
    let cases: [(Amendment, Kind, &str); 13] = [
        (without("x"), Objection::UnknownName, "x"),
        (hands("a", of(3, "abcx")), Objection::UnknownName, "x"),
        (hands("x", of(3, "abcd")), Objection::NoCard, "x"),
        (card("a", "a:1", "f"), Objection::NameTaken, "a"),
        (card("e", "e:1", "f"), Objection::NameTaken, "e"),
        (card("f", "f:1", "a"), Objection::KeyTaken, "f"),
        (card("f", "f:1", "e"), Objection::KeyTaken, "f"),
        (joins(forged), Objection::UnprovenKey, "f"),
        (card("f", "", "f"), Objection::BadAddress, "f"),
        (card("f", "f 1", "f"), Objection::BadAddress, "f"),
        (card("f", &"f".repeat(261), "f"), Objection::BadAddress, "f"),
        (hands("a", of(3, "abe")), Objection::NoQuorum, "a"),
        (without("a").without_node("b"), Objection::NoQuorum, "d"),
    ];
    for (amendment, objection, name) in cases {
        assert_eq!(plan(&epoch, &amendment).err(), Some(objection(name.into())));
    }
    assert!(matches!(
        plan(&epoch, &horizon(3)),
        Err(Objection::Invalid(_))
    ));
    for amendment in [joins(card_of("e")), card("f", &"f".repeat(260), "f")] {
        let plan = plan(&epoch, &amendment).unwrap();
        let (_, seat) = plan.seats().last().unwrap();
        assert_eq!((seat.serial, seat.is_approved), (2, false));
        assert_eq!(plan.formula(NodeId(4)), Some(&of(3, "abcd")));
    }
}

#[test]
fn whoever_loses_its_last_quorum_leaves_too() {
    let trust = trust_of(&[
        ("abcd", of(3, "abcd")),
        ("e", of(3, "abc")),
        ("f", of(4, "bcde")),
    ]);
    let epoch = Epoch::genesis(&trust, &cards("abcdef"), Params::fast_lane()).unwrap();
    let plan = plan(&epoch, &without("a")).unwrap();
    assert_eq!(plan.trust().names(plan.trust().nodes()).concat(), "bcd");
}

#[test]
fn the_difference_to_a_trust_file_needs_one_card_for_each_newcomer() {
    let epoch = undealt("abcde", Params::fast_lane());
    let next = trust_of(&[("abcd", of(3, "abcd")), ("f", of(4, "abcd"))]);
    let between = |cards: &[Card]| Amendment::between(&epoch, &next, cards);
    let other = Card::new("f", "f:2", &key_of("f"));
    assert_eq!(between(&[]), Err(Objection::NoCard("f".into())));
    assert_eq!(
        between(&cards("fg")),
        Err(Objection::UnknownName("g".into()))
    );
    assert_eq!(
        between(&[card_of("f"), other]),
        Err(Objection::NameTaken("f".into()))
    );
    let amendment = between(&cards("faf")).unwrap();
    assert!(amendment.joining().eq([&card_of("f")]) && amendment.leaving().eq(["e"]));
    assert!(amendment.formulas().eq([("f", &of(4, "abcd"))]));
}

#[test]
fn what_an_epoch_has_is_no_part_of_a_change() {
    let epoch = after_e();
    let hands = |name, formula| Amendment::default().with_formula(name, formula);
    for (amendment, left) in [
        (without("e"), Amendment::default()),
        (joins(card_of("a")), Amendment::default()),
        (hands("a", of(3, "abcde")), Amendment::default()),
        (hands("e", of(3, "abc")), Amendment::default()),
        (horizon(128), Amendment::default()),
        (hands("d", of(2, "abc")).without_node("d"), without("d")),
        (without("d").with_new_coin_key(), without("d")),
        (joins(card_of("e")).with_new_coin_key(), joins(card_of("e"))),
        (
            hands("a", of(3, "abc")).with_new_coin_key(),
            hands("a", of(3, "abc")),
        ),
        (horizon(64).with_new_coin_key(), horizon(64)),
    ] {
        assert_eq!(amendment.remaining(&epoch), left);
    }
}

#[test]
fn the_fast_lane_and_fixed_anchors_turn_each_other_off() {
    for (old, fast_lane, fast_anchors, expected) in [
        (Params::fixed_anchors(), Some(true), None, (true, 0)),
        (Params::fixed_anchors(), None, None, (false, 6)),
        (Params::fast_lane(), None, None, (true, 0)),
        (Params::fast_lane(), None, Some(2), (false, 2)),
        (Params::fast_lane(), Some(false), None, (false, 0)),
    ] {
        let amendment = setting(|s| (s.fast_lane, s.fast_anchors) = (fast_lane, fast_anchors));
        let plan = plan(&undealt("abcd", old), &amendment).unwrap();
        assert_eq!(
            (plan.params().fast_lane, plan.params().fast_anchors),
            expected
        );
    }
    assert_ne!(horizon(64).settings(), Settings::default());
}

#[test]
fn only_new_trust_is_checked_and_only_that_or_a_wish_brings_a_new_key() {
    let epoch = four()["a"].epoch().clone();
    for (amendment, expected) in [
        (horizon(64), (false, false)),
        (horizon(64).with_new_coin_key(), (false, true)),
        (
            Amendment::default().with_formula("a", of(4, "abcd")),
            (true, true),
        ),
    ] {
        let plan = plan(&epoch, &amendment).unwrap();
        assert_eq!((plan.changes_trust(), plan.needs_key()), expected);
        assert_eq!(plan.change().amendment(), Some(&amendment));
    }
}

#[test]
fn a_change_fits_a_vertex_and_leaves_room_for_the_notices_of_the_next() {
    const NOTICE_BYTES: usize = 160;
    let vertices =
        |bytes| setting(|s| (s.max_vertex_bytes, s.max_transaction_bytes) = (Some(bytes), Some(1)));
    let epoch = four()["a"].epoch().clone();
    let committee = plan(&epoch, &horizon(64))
        .unwrap()
        .committee(Digest([0; 32]));
    let dealing = (NOTICE_BYTES + committee.max_dealing_bytes()) as u32;
    assert!(plan(&epoch, &vertices(dealing)).is_ok());
    assert_eq!(
        excess(plan(&epoch, &vertices(dealing - 1))).0,
        dealing.into()
    );

    let mut params = Params::fast_lane();
    (params.max_vertex_bytes, params.max_transaction_bytes) = (200, 1);
    let (small, amendment) = (undealt("abcd", params), joins(card_of("e")));
    let bytes = NOTICE_BYTES + Change::joint(&small, &amendment).encode().len();
    assert_eq!(excess(plan(&small, &amendment)), (bytes as u64, 200));
}

#[test]
fn only_the_first_change_of_a_released_network_names_the_keys() {
    let bound = undealt("abcd", Params::fixed_anchors());
    let config = Config::with_predictable_coin_for_simulation(
        bound.trust().clone(),
        Params::fixed_anchors(),
    );
    let keys = cards("abcd").into_iter().map(|card| card.key);
    let released = Epoch::released(&config.unwrap(), keys).unwrap();
    for (made_for, applied_to) in [(&bound, &released), (&released, &bound)] {
        let change = Change::joint(made_for, &horizon(64));
        assert!(Plan::new(made_for, change.clone()).is_ok());
        assert!(matches!(
            Plan::new(applied_to, change),
            Err(Objection::Invalid(_))
        ));
    }
}
