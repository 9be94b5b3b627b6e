//! The first epoch, and the formulas in it.

use kith_core::epochs::{Card, Epoch, MAX_EPOCH_BYTES, NamedFormula, Objection};
use kith_core::ordering::{Config, Params};
use kith_core::trust::{Admissible, Formula, MAX_DEPTH, Trust};
use kith_core::{NodeId, coin};

use super::{cards, excess, undealt};
use crate::attacks::nested;
use crate::network::trust_of;
use crate::node::{card_of, key_of, of};

fn found(trust: &Admissible, cards: &[Card]) -> Result<Epoch, Objection> {
    Epoch::genesis(trust, cards, Params::fast_lane())
}

#[test]
fn it_takes_one_card_of_each_founder_in_any_order() {
    let trust = trust_of(&[("abcd", of(3, "abcd"))]);
    let epoch = found(&trust, &cards("abcd")).unwrap();
    assert_eq!(found(&trust, &cards("dcbad")).as_ref(), Ok(&epoch));
    assert_ne!(epoch, undealt("abcd", Params::fast_lane()));
    assert!(epoch.seats().all(|(_, seat)| seat.is_approved));
    assert_eq!(epoch.formula(NodeId(0)), Some(&of(3, "abcd")));

    let second = vec![Card::new("d", "d:2", &key_of("d"))];
    for (cards, objection) in [
        (cards("abc"), Objection::NoCard("d".into())),
        (cards("abcde"), Objection::UnknownName("e".into())),
        (
            [cards("abcd"), second].concat(),
            Objection::NameTaken("d".into()),
        ),
    ] {
        assert_eq!(found(&trust, &cards), Err(objection));
    }
}

#[test]
fn a_released_network_needs_its_first_configuration_and_all_its_keys() {
    let bound = undealt("abcd", Params::fixed_anchors());
    let (public, _) = coin::deal(bound.trust(), &[7; 32]);
    let config = Config::new(
        bound.trust().clone(),
        public.clone(),
        Params::fixed_anchors(),
    )
    .unwrap();
    let release = |config, names| Epoch::released(config, cards(names).iter().map(|card| card.key));
    assert_eq!(
        release(&config, "abcd").unwrap().dealt_coin(),
        Some(&public)
    );
    assert!(release(&config, "abcde").is_err() && release(bound.config(), "abcd").is_err());
}

#[test]
fn a_configuration_leaves_room_in_a_handover_for_its_key_and_its_nonces() {
    let names = Vec::from_iter((0..140).map(|node| format!("{node:064}")));
    let top = Formula::of(3, (0..4).map(NodeId)).unwrap();
    let formula = |node: u16| {
        let others = Formula::of(1, (0..140).filter(|&other| other != node).map(NodeId));
        let distinct = Formula::nested(2, [], [top.clone(), others.unwrap()]).unwrap();
        if node < 4 { top.clone() } else { distinct }
    };
    let trust = Trust::new(names.iter().cloned().zip((0..).map(formula))).unwrap();
    let cards = Vec::from_iter(names.iter().map(|name| card_of(name)));
    let sizes = excess(found(&Admissible::assume_checked_elsewhere(trust), &cards));
    assert_eq!(sizes, (1_261_066, MAX_EPOCH_BYTES as u64));
}

#[test]
fn an_epoch_has_one_encoding() {
    let epoch = undealt("abcd", Params::fixed_anchors());
    let bytes = epoch.encode();
    assert_eq!(Epoch::decode(&bytes).as_ref(), Ok(&epoch));
    for position in 0..bytes.len() {
        let mut padded = bytes.to_vec();
        padded.splice(position..=position, [bytes[position] | 0x80, 0]);
        assert!(Epoch::decode(&padded).is_err(), "{position}");
    }
}

#[test]
fn a_quorum_of_any_node_has_the_formulas_of_the_top_tier_that_fit() {
    let (plain, pair) = (of(3, "abcd"), of(2, "ab"));
    let copies = |count| {
        let formula = Formula::nested(1, [], vec![plain.formula().clone(); count]);
        NamedFormula::new(&formula.unwrap(), plain.names()).unwrap()
    };
    for ([a, b, c], fitting) in [
        ([pair.clone(), plain.clone(), nested(MAX_DEPTH - 1)], 3),
        ([pair.clone(), plain.clone(), nested(MAX_DEPTH)], 2),
        ([plain.clone(), copies(818), copies(819)], 3),
        ([pair, copies(818), copies(819)], 3),
        ([plain.clone(), plain.clone(), nested(MAX_DEPTH)], 0),
    ] {
        let trust = trust_of(&[("a", a), ("b", b), ("c", c), ("d", plain.clone())]);
        let epoch = Epoch::with_predictable_coin_for_simulation(
            &trust,
            &cards("abcd"),
            Params::fixed_anchors(),
        );
        let any = epoch.unwrap().any_quorum();
        let holds = |first| any.is_quorum(&(first..4).map(NodeId).collect());
        assert_eq!(
            (any.inner().len(), holds(1), holds(2)),
            (fitting, true, false)
        );
    }
}

#[test]
fn a_formula_has_sorted_and_valid_names_and_uses_them_all() {
    let decode = |names: &[&str], nodes: u16| {
        let formula = Formula::of(1, (0..nodes).map(NodeId)).unwrap();
        let bytes = postcard::to_allocvec(&(names, formula)).unwrap();
        postcard::from_bytes::<NamedFormula>(&bytes).ok()
    };
    assert_eq!(decode(&["a", "b"], 2), Some(of(1, "ab")));
    for (names, nodes) in [
        (["b", "a"], 2),
        (["a", "a"], 2),
        (["", "b"], 2),
        (["a", "b"], 1),
        (["a", "b"], 3),
    ] {
        assert_eq!(decode(&names, nodes), None, "{names:?}");
    }
}

#[test]
fn a_newcomer_that_meets_an_inner_threshold_needs_one_entry_less() {
    let [a, b, e] = [0, 1, 2].map(NodeId);
    let formula = Formula::nested(2, [a, b], [Formula::of(1, [e]).unwrap()]).unwrap();
    let formula = NamedFormula::new(&formula, &["a", "b", "e"]).unwrap();
    let formula = formula.for_follower("e", &undealt("abcd", Params::fixed_anchors()));
    assert!(formula.unwrap().is_quorum(&(1..4).map(NodeId).collect()));
}
