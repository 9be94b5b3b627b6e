use std::collections::BTreeSet;
use std::prelude::rust_2024::*;

use bytes::Bytes;

use super::CoinKind;
use super::{Coin, CoinPublic, CoinSecret, Toss, deal};
use crate::trust::{Admissible, Formula, Trust};
use crate::{DecodeError, Digest, Fault, NodeId, NodeSet, Wave};

/// Flat and nested formulas, a node named twice in one, and a node that none names.
fn mixed_trust() -> Admissible {
    let [a, b, c, d, e, _] = [0, 1, 2, 3, 4, 5].map(NodeId);
    let flat = Formula::of(3, [a, b, c, d]).unwrap();
    let nested = Formula::nested(2, [e], [flat.clone()]).unwrap();
    let halves = [
        Formula::of(2, [a, b, c]).unwrap(),
        Formula::of(2, [b, d, e]).unwrap(),
    ];
    let twice = Formula::nested(3, [d], halves).unwrap();
    let formulas = [
        flat.clone(),
        flat.clone(),
        flat.clone(),
        flat,
        nested,
        twice,
    ];
    Trust::new(('a'..).zip(formulas)).unwrap().admit().unwrap()
}

struct Dealt {
    trust: Admissible,
    coin: Coin,
    secrets: Vec<CoinSecret>,
}

impl Dealt {
    fn new(seed: u8, context: &[u8]) -> Self {
        let trust = mixed_trust();
        let (public, secrets) = deal(&trust, &[seed; 32]);
        let coin = Coin::new(
            trust.clone(),
            CoinKind::Dealt,
            Some(public),
            Digest::of(context),
        )
        .unwrap();
        Self {
            trust,
            coin,
            secrets,
        }
    }

    fn share(&self, wave: u64, from: NodeId, to: NodeId) -> Bytes {
        let sender = (from, Some(&self.secrets[from.index()]));
        self.coin.share(
            &mut Toss::default(),
            Wave(wave),
            sender,
            self.trust.formula_index(to),
        )
    }

    fn leader(&self, wave: u64, me: NodeId, senders: &NodeSet) -> Option<NodeId> {
        let mut toss = Toss::default();
        for from in senders.iter() {
            self.coin
                .add(
                    &mut toss,
                    Wave(wave),
                    me,
                    (from, &self.share(wave, from, me)),
                )
                .unwrap();
        }
        toss.leader()
    }

    fn leaders(&self, waves: u64) -> Vec<NodeId> {
        (0..waves)
            .map(|wave| self.leader(wave, NodeId(0), self.trust.nodes()).unwrap())
            .collect()
    }
}

#[test]
fn every_quorum_of_every_formula_gives_one_coin_and_no_other_set_gives_any() {
    let dealt = Dealt::new(1, b"");
    // A wrong value would still pick the right one of five leaders by chance, so try several waves.
    for (wave, leader) in (0..).zip(dealt.leaders(6)) {
        for me in [0, 4, 5].map(NodeId) {
            for bits in 0..32 {
                let senders = (0..5)
                    .filter(|bit| bits >> bit & 1 == 1)
                    .map(NodeId)
                    .collect();
                let expected = dealt
                    .trust
                    .formula(me)
                    .is_quorum(&senders)
                    .then_some(leader);
                assert_eq!(
                    dealt.leader(wave, me, &senders),
                    expected,
                    "{me:?} from {senders:?}"
                );
            }
        }
    }
}

#[test]
fn a_forged_share_is_refused_and_does_not_count() {
    let (dealt, [a, b, c, d]) = (Dealt::new(1, b""), [0, 1, 2, 3].map(NodeId));
    let genuine = dealt.share(0, b, a);
    let flipped = (0..genuine.len()).map(|position| {
        let mut bytes = genuine.to_vec();
        bytes[position] ^= 1;
        Bytes::from(bytes)
    });
    let misplaced = [
        Bytes::new(),
        genuine.slice(1..),
        [&genuine[..], &genuine[..]].concat().into(),
        dealt.share(1, b, a),
        dealt.share(0, c, a),
        dealt.share(0, b, NodeId(4)),
        Dealt::new(2, b"").share(0, b, a),
        Dealt::new(1, b"another network").share(0, b, a),
    ];
    for forged in flipped.chain(misplaced) {
        let mut toss = Toss::default();
        let mut add = |from, share: &Bytes| dealt.coin.add(&mut toss, Wave(0), a, (from, share));
        assert_eq!(add(b, &forged), Err(Fault::ForgedShare));
        assert_eq!(add(a, &dealt.share(0, a, a)), Ok(None));
        assert_eq!(add(c, &dealt.share(0, c, a)), Ok(None));
        assert_eq!(add(d, &dealt.share(0, d, a)), Ok(Some(dealt.leaders(1)[0])));
    }
}

#[test]
fn leaders_are_spread_evenly_over_the_nodes_that_a_formula_names() {
    let mut counts = [0; 6];
    for leader in Dealt::new(1, b"").leaders(500) {
        counts[leader.index()] += 1;
    }
    assert!(
        counts[..5].iter().all(|count| (70..130).contains(count)),
        "{counts:?}"
    );
    assert_eq!(counts[5], 0);
}

#[test]
fn leaders_depend_on_the_secret_and_on_the_configuration() {
    let deals = [
        Dealt::new(1, b""),
        Dealt::new(2, b""),
        Dealt::new(1, b"another network"),
    ];
    let sequences: BTreeSet<_> = deals.iter().map(|dealt| dealt.leaders(16)).collect();
    assert_eq!(sequences.len(), 3);
}

#[test]
fn keys_fit_only_their_own_deal() {
    let (dealt, other) = (Dealt::new(1, b""), Dealt::new(2, b""));
    let stored = CoinSecret::decode(dealt.secrets[1].encode().as_ref()).unwrap();
    assert!(dealt.coin.fits(&stored));
    assert!(!other.coin.fits(&stored));
    let (public, _) = deal(&Trust::symmetric(6).unwrap(), &[1; 32]);
    assert!(
        Coin::new(
            mixed_trust(),
            CoinKind::Dealt,
            Some(public),
            Digest::of(b"")
        )
        .is_none()
    );
}

#[test]
fn keys_on_which_quorums_could_disagree_are_refused() {
    let accepts = |trust: &Admissible, public| {
        Coin::new(
            trust.clone(),
            CoinKind::Dealt,
            Some(public),
            Digest::of(b""),
        )
        .is_some()
    };
    let thresholds = [3, 4, 5].map(|threshold| {
        let formula = Formula::of(threshold, (0..5).map(NodeId)).unwrap();
        Trust::new(('a'..='e').map(|name| (name, formula.clone())))
            .unwrap()
            .admit()
            .unwrap()
    });
    for (dealt_for, used_for) in thresholds
        .iter()
        .flat_map(|a| thresholds.iter().map(move |b| (a, b)))
    {
        assert_eq!(
            accepts(used_for, deal(dealt_for, &[1; 32]).0),
            dealt_for == used_for
        );
    }
    let trust = mixed_trust();
    let [genuine, other] = [1, 2].map(|seed| deal(&trust, &[seed; 32]).0);
    for (formula, keys) in other.keys.iter().enumerate() {
        let mut second_secret = genuine.clone();
        second_secret.keys[formula].clone_from(keys);
        assert!(!accepts(&trust, second_secret));
        for (leaf, key) in keys.iter().enumerate() {
            let mut one_wrong = genuine.clone();
            one_wrong.keys[formula][leaf] = *key;
            assert!(!accepts(&trust, one_wrong));
        }
    }
}

#[test]
fn a_secret_is_never_printed_and_newer_keys_are_refused() {
    let secret = &Dealt::new(1, b"").secrets[1];
    assert_eq!(std::format!("{secret:?}"), "CoinSecret { node: #1, .. }");
    let newer = DecodeError::NewerVersion { found: 2, known: 1 };
    assert_eq!(CoinSecret::decode(&[2, 0, 0]).err(), Some(newer));
    assert_eq!(CoinPublic::decode(&[2; 9]).err(), Some(newer));
}
