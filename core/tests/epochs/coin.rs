//! The joint coin: dealers that cheat in each way that they can, and the coin opening all the same.

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::{RistrettoPoint, Scalar};
use kith_core::coin::joint::{Dealing, DkgCommittee, Settled, Tally};
use kith_core::epochs::{Control, Epoch, Message, Note};
use kith_core::ordering::{self, Params};
use kith_core::proof::SigningKey;
use kith_core::trust::{Admissible, Formula, Trust};
use kith_core::{Digest, Fault, NodeId, NodeSet};

use crate::network::{Network, trust_of};
use crate::node::{card_of, key_of, of};

const DEALER: NodeId = NodeId(0);

/// A top tier of four with two formulas, one nested and naming a node twice, and an outsider.
fn mixed_trust() -> Admissible {
    let [a, b, c, d] = [0, 1, 2, 3].map(NodeId);
    let flat = Formula::of(3, [a, b, c, d]).unwrap();
    let nested =
        Formula::nested(2, [a], [Formula::of(2, [b, c, d]).unwrap(), flat.clone()]).unwrap();
    let formulas = [flat.clone(), flat.clone(), nested.clone(), nested, flat];
    Trust::new(["a", "b", "c", "d", "e"].into_iter().zip(formulas))
        .unwrap()
        .admit()
        .unwrap()
}

fn key(node: NodeId) -> SigningKey {
    key_of(&node.0.to_string())
}

fn committee(context: &str) -> DkgCommittee {
    let keys = mixed_trust()
        .nodes()
        .iter()
        .map(|node| key(node).public_key())
        .collect();
    DkgCommittee::new(Digest::of(context.as_bytes()), &mixed_trust(), keys)
}

/// With the receipts of all who give one and are not `late`, and the true shares of the others.
fn settle(committee: &DkgCommittee, dealer: NodeId, dealing: Dealing, late: &NodeSet) -> Settled {
    let receipt = |holder| {
        Some((
            holder,
            dealing.receipt(committee, dealer, holder, &key(holder))?,
        ))
    };
    let receipts: Vec<_> = committee
        .holders()
        .difference(late)
        .iter()
        .filter_map(receipt)
        .collect();
    let rest = committee
        .holders()
        .difference(&receipts.iter().map(|&(holder, _)| holder).collect());
    let published = Dealing::shares_of(committee, dealer, &key(dealer), &rest);
    Settled {
        dealing,
        receipts,
        published,
    }
}

fn honest(committee: &DkgCommittee, dealer: NodeId, late: &NodeSet) -> Settled {
    settle(
        committee,
        dealer,
        Dealing::new(committee, dealer, &key(dealer)).unwrap(),
        late,
    )
}

fn plus_one(scalar: &mut [u8; 32]) {
    *scalar = (Scalar::from_bytes_mod_order(*scalar) + Scalar::ONE).to_bytes();
}

fn plus_base(point: &mut [u8; 32]) {
    let moved =
        CompressedRistretto(*point).decompress().unwrap() + RistrettoPoint::mul_base(&Scalar::ONE);
    *point = moved.compress().0;
}

#[test]
fn each_holder_unseals_the_sum_whoever_was_late() {
    let (committee, mut tally) = (committee("one"), Tally::default());
    for dealer in [0, 1, 2].map(NodeId) {
        let settled = honest(&committee, dealer, &NodeSet::of(NodeId(dealer.0 + 1)));
        assert!(postcard::to_allocvec(&settled).unwrap().len() <= committee.max_dealing_bytes());
        assert!(tally.add(&committee, dealer, &settled));
        assert!(
            !tally.add(&committee, dealer, &settled),
            "a dealer counts once"
        );
    }
    let joint = tally.finish(&committee).unwrap();
    assert_eq!(
        joint.published(),
        [1, 2, 3].map(NodeId).into_iter().collect()
    );
    for holder in committee.holders().iter() {
        assert!(joint.unseal(&mixed_trust(), holder, &key(holder)).is_some());
        assert!(
            joint
                .unseal(&mixed_trust(), holder, &key(NodeId(4)))
                .is_none()
        );
    }
}

#[test]
fn a_dealing_that_is_false_in_any_one_value_does_not_count() {
    let committee = committee("one");
    let (late, mut false_ones) = (NodeSet::of(NodeId(3)), Vec::new());
    let good = honest(&committee, DEALER, &late);
    // The cheat asks for receipts again, so only the checks stand in its way.
    let mut redeal = |change: &dyn Fn(&mut Dealing)| {
        let mut dealing = good.dealing.clone();
        change(&mut dealing);
        false_ones.push(settle(&committee, DEALER, dealing, &late));
    };
    for position in 0..committee.coefficients() {
        redeal(&|dealing| plus_base(&mut dealing.commitments[position]));
    }
    for leaf in 0..committee.leaves().len() {
        redeal(&|dealing| plus_one(&mut dealing.masked[leaf]));
    }
    redeal(&|dealing| plus_base(&mut dealing.proof[0]));
    redeal(&|dealing| plus_one(&mut dealing.proof[1]));
    redeal(&|dealing| dealing.ephemeral = [2; 32]);
    redeal(&|dealing| dealing.commitments[1] = [255; 32]);
    redeal(&|dealing| dealing.masked[0] = [255; 32]);
    redeal(&|dealing| dealing.commitments.push([0; 32]));
    redeal(&|dealing| _ = dealing.commitments.pop());
    redeal(&|dealing| dealing.masked.clear());

    let mut resettle = |change: &dyn Fn(&mut Settled)| {
        false_ones.push(good.clone());
        change(false_ones.last_mut().unwrap());
    };
    for share in 0..good.published.len() {
        resettle(&|settled| plus_one(&mut settled.published[share]));
    }
    resettle(&|settled| settled.published.clear());
    resettle(&|settled| settled.published.push([0; 32]));
    resettle(&|settled| _ = settled.receipts.pop());
    resettle(&|settled| settled.receipts.swap(0, 1));
    resettle(&|settled| settled.receipts.push(settled.receipts[0]));
    resettle(&|settled| settled.receipts[1].1 = settled.receipts[0].1);
    resettle(&|settled| {
        settled
            .receipts
            .push((NodeId(u16::MAX), settled.receipts[0].1))
    });
    resettle(&|settled| settled.receipts = honest(&committee, NodeId(1), &late).receipts);
    for (case, settled) in false_ones.iter().enumerate() {
        let mut tally = Tally::default();
        assert!(!tally.add(&committee, DEALER, settled), "case {case}");
        assert_eq!(tally, Tally::default());
    }
    assert!(Tally::default().add(&committee, DEALER, &good));
}

#[test]
fn a_dealing_serves_only_its_own_dealer_and_agreement() {
    let (committee, other) = (committee("one"), committee("two"));
    let open = honest(&committee, DEALER, &committee.holders());
    assert!(Tally::default().add(&committee, DEALER, &open));
    assert!(!Tally::default().add(&committee, NodeId(1), &open));
    assert!(!Tally::default().add(&other, DEALER, &open));
    assert_ne!(
        open.dealing.commitments[0],
        honest(&other, DEALER, &NodeSet::new()).dealing.commitments[0]
    );
}

/// A dealer that knows all of its coefficients, whatever they are, and masks as it likes.
fn forge(
    committee: &DkgCommittee,
    context: &str,
    dealer: NodeId,
    coefficients: &[Scalar],
    masked: Vec<[u8; 32]>,
) -> Dealing {
    let public = |scalar: &Scalar| RistrettoPoint::mul_base(scalar).compress().0;
    let mut dealing = Dealing::new(committee, dealer, &key(dealer)).unwrap();
    (dealing.commitments, dealing.masked) = (coefficients.iter().map(public).collect(), masked);
    dealing.proof[0] = public(&Scalar::ONE);
    let content = (
        &dealing.commitments,
        dealing.proof[0],
        dealing.ephemeral,
        &dealing.masked,
    );
    let transcript =
        postcard::to_allocvec(&(Digest::of(context.as_bytes()), dealer, content)).unwrap();
    let mut wide = [0; 64];
    blake3::Hasher::new_derive_key("kith 1 joint challenge")
        .update(&transcript)
        .finalize_xof()
        .fill(&mut wide);
    let challenge = Scalar::from_bytes_mod_order_wide(&wide);
    let sum = coefficients
        .iter()
        .rev()
        .fold(Scalar::ZERO, |sum, a| (sum + a) * challenge);
    dealing.proof[1] = (Scalar::ONE + sum).to_bytes();
    dealing
}

#[test]
fn shares_that_do_not_fit_earn_no_receipt_and_a_lowered_degree_is_not_refused() {
    let (committee, secret) = (committee("one"), Scalar::from(5u8));
    let mut coefficients = vec![Scalar::ZERO; committee.coefficients()];
    coefficients[0] = secret;
    let leaves = committee.leaves().len();
    let dealing = forge(
        &committee,
        "one",
        DEALER,
        &coefficients,
        vec![[0; 32]; leaves],
    );
    assert!(committee.holders().iter().all(|holder| {
        dealing
            .receipt(&committee, DEALER, holder, &key(holder))
            .is_none()
    }));

    let settled = Settled {
        dealing,
        receipts: Vec::new(),
        published: vec![secret.to_bytes(); leaves],
    };
    let mut tally = Tally::default();
    assert!(tally.add(&committee, DEALER, &settled));
    let joint = tally.finish(&committee).unwrap();
    assert!(
        committee
            .holders()
            .iter()
            .all(|holder| joint.unseal(&mixed_trust(), holder, &key(holder)).is_some())
    );
}

fn leaders(network: &Network, name: &str) -> Vec<(u64, NodeId)> {
    let leader = |note: &Note| match note {
        Note::Ordering(ordering::Note::Leader(wave, leader)) => Some((wave.0, *leader)),
        _ => None,
    };
    network[name].notes.iter().filter_map(leader).collect()
}

#[test]
fn the_coin_opens_alike_for_all_though_a_dealer_spoils_and_withholds_shares() {
    let mut waves_alone = Params::fixed_anchors();
    waves_alone.fast_anchors = 0;
    let mut network = Network::at_genesis(&mixed_trust(), waves_alone);
    network.tamper = Some(Box::new(|from, to, mut message| {
        if let (Message::Control(control), "b") = (&mut message, from)
            && let Control::Deal(_, dealing) = &mut **control
        {
            dealing
                .masked
                .iter_mut()
                .filter(|_| to == "c")
                .for_each(plus_one);
            return (to != "d").then_some(message);
        }
        Some(message)
    }));
    network.reach(1);
    assert_eq!(
        network["c"].blamed,
        [(card_of("b").key, Fault::FalseDealing)]
    );
    network.drain();
    network.stop("b");
    network.nodes.iter_mut().for_each(|node| node.notes.clear());
    network.run(300);
    let seen = leaders(&network, "e");
    assert!(seen.len() > 10 && seen.iter().any(|(_, leader)| *leader != seen[0].1));
    for name in ["a", "c", "d"] {
        assert_eq!(leaders(&network, name)[..10], seen[..10]);
    }
}

#[test]
fn the_shares_of_a_holder_that_is_off_are_published_and_it_uses_them_later() {
    let trust = trust_of(&[("abcd", of(3, "abcd"))]);
    let mut params = Params::fixed_anchors();
    params.fast_anchors = 0;
    let cards = ["a", "b", "c", "d"].map(card_of);
    let mut network = Network::off(Epoch::genesis(&trust, &cards, params).unwrap());
    for name in ["a", "b", "c"] {
        network.start(name, false);
    }
    network.reach(1);
    assert_eq!(
        network["a"].epoch().joint_key().unwrap().published(),
        NodeSet::of(NodeId(3))
    );
    network.start("d", false);
    network.reach(1);
    network.drain();
    network.stop("a");
    network.run(100);
    network.drain();
    assert!(network.running().all(|node| node.blamed.is_empty()));
}
