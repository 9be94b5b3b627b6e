//! The proof of an epoch's end, for those who keep it and those who check it.

use kith_core::epochs::{
    Epoch, EpochProof, Handover, HandoverError, Handovers, LightClient, Lineage,
};
use kith_core::ordering::{Commit, Params, Vertex};
use kith_core::proof::{Proof, ProofError, Signature};
use kith_core::trust::MAX_NODES;
use kith_core::{Bytes, Digest, NodeId};

use super::{horizon, undealt};
use crate::node::of;
use crate::rules::at_rest;

/// Three epochs of four nodes. The second has this horizon.
pub(crate) fn lineage(rounds: u32) -> Lineage {
    let mut network = at_rest("abcd");
    for (epoch, rounds) in [(1, rounds), (2, 8)] {
        network.approve("abcd", &horizon(rounds));
        network.reach(epoch);
    }
    network.run(2);
    network["a"].lineage.clone()
}

/// With only the first so many of its signatures.
pub(crate) fn thinned(handover: &Handover, signers: usize) -> Handover {
    Handover::new(
        &handover.next().unwrap(),
        handover.attestations().take(signers),
    )
    .unwrap()
}

fn parts(handover: &Handover) -> (Bytes, Vec<(NodeId, Signature)>) {
    let signatures = handover.attestations().map(|a| (a.signer, a.signature));
    (handover.next().unwrap().encode(), signatures.collect())
}

fn from_parts(parts: (Bytes, Vec<(NodeId, Signature)>)) -> Option<Handover> {
    Handover::decode(&postcard::to_allocvec(&(1u8, parts)).unwrap()).ok()
}

#[test]
fn it_holds_for_its_own_epoch_with_a_quorum_and_no_false_signature() {
    let lineage = lineage(64);
    let (genesis, handover) = (lineage.genesis(), &lineage.handovers()[0]);
    let verify = |handover: &Handover, closed| handover.verify(closed, of(3, "abcd").formula());
    assert_eq!(
        verify(&thinned(handover, 3), genesis).ok(),
        lineage.epoch(1)
    );
    assert_eq!(
        verify(&thinned(handover, 2), genesis),
        Err(HandoverError::NoQuorum(0))
    );
    let stranger = undealt("abcd", Params::fixed_anchors());
    assert_eq!(
        verify(handover, &stranger),
        Err(HandoverError::OtherEpoch(0))
    );
    for signer in [3, 4, MAX_NODES as u16].map(NodeId) {
        let (next, mut signatures) = parts(handover);
        signatures[3] = (signer, signatures[0].1);
        let forged = from_parts((next, signatures)).unwrap();
        assert_eq!(
            verify(&forged, genesis),
            Err(HandoverError::FalseSignature(0, signer))
        );
        assert_eq!(
            forged.signers().len(),
            3 + usize::from(signer.index() < MAX_NODES)
        );
    }
}

#[test]
fn each_signer_counts_once_and_only_for_the_closing_commit() {
    let lineage = lineage(64);
    let [first, second] = [0, 1].map(|closed| lineage.handover(closed).unwrap());
    let (mut growing, last) = (thinned(&first, 3), |h: &Handover| {
        h.attestations().last().unwrap()
    });
    let added = [last(&second), last(&first), last(&first)].map(|a| growing.add(a));
    assert_eq!((added, &growing), ([false, true, false], &first));

    let (next, signatures) = parts(&first);
    for order in [[0, 0], [1, 0]] {
        assert_eq!(
            from_parts((next.clone(), order.map(|i| signatures[i]).into())),
            None
        );
    }
}

#[test]
fn the_largest_one_fits_a_message() {
    let lineage = lineage(64);
    let (next, signatures) = parts(&lineage.handovers()[0]);
    let largest = |bytes: usize| {
        let (mut next, nodes) = (next.to_vec(), 0..MAX_NODES as u16);
        next.resize(bytes, 0);
        from_parts((
            next.into(),
            nodes.map(|node| (NodeId(node), signatures[0].1)).collect(),
        ))
    };
    let bytes = largest(1 << 20).unwrap().encode().len();
    assert!((bytes..bytes + 4 * MAX_NODES).contains(&Handover::MAX_BYTES));
    assert!(lineage.latest().max_message_bytes() > bytes);
    assert_eq!(largest((1 << 20) + 1), None);
}

#[test]
fn an_epoch_begins_at_a_number_and_an_index_that_can_be_counted_on_from() {
    let beginning = |number: u64, index: u64| {
        let (digest, time) = (Digest([0; 32]), None::<u64>);
        let head = (1u8, Some((number, digest, digest, index, digest, time)));
        from_parts((postcard::to_allocvec(&head).unwrap().into(), vec![]))
    };
    const END: u64 = 1 << 62;
    let last = beginning(END - 1, END - 1).unwrap();
    assert_eq!(last.next(), Err(HandoverError::Unreadable(END - 2)));
    assert_eq!(
        [(0, 0), (END, 0), (1, END)].map(|(n, i)| beginning(n, i)),
        [None, None, None]
    );
}

#[test]
fn only_the_very_closing_commit_opens_an_epoch() {
    let lineage = lineage(64);
    let (next, closing) = (lineage.epoch(1).unwrap(), lineage.handovers()[0].closing());
    assert_eq!(Epoch::opened_by(closing).as_ref(), Some(&next));
    assert!(next.follows(lineage.genesis()) && !lineage.latest().follows(lineage.genesis()));
    let vertices: Vec<Vertex> = closing.vertices().into();
    let elsewhere = Commit::new(closing.index(), Digest([0; 32]), vertices).unwrap();
    assert_eq!(Epoch::opened_by(&elsewhere), None);

    // The mark that its digest covers its keys comes right after where it begins.
    let bytes = next.encode();
    type Head = (u8, Option<(u64, Digest, Digest, u64, Digest, Option<u64>)>);
    let (_, rest) = postcard::take_from_bytes::<Head>(&bytes).unwrap();
    let mut unbound = bytes.to_vec();
    unbound[bytes.len() - rest.len()] = 0;
    assert!(Epoch::decode(&unbound).is_err());
}

#[test]
fn a_lineage_takes_only_the_next_handover_or_more_signatures() {
    let (whole, fork) = (lineage(64), lineage(32));
    let [first, second] = [0, 1].map(|closed| whole.handover(closed).unwrap());
    let mut lineage = Lineage::new(whole.genesis().clone());
    assert!(lineage.add(second.clone()).is_err());
    lineage.add(thinned(&first, 2)).unwrap();
    for other in fork.handovers() {
        assert_eq!(
            lineage.add(other.clone()),
            Err(HandoverError::OtherEpoch(1))
        );
    }
    lineage.add(first.clone()).unwrap();
    lineage.add(second.clone()).unwrap();
    assert_eq!(lineage.handovers(), whole.handovers());
    let numbers = [0, 1, 2, 3].map(|number| lineage.epoch(number).map(|epoch| epoch.number()));
    assert_eq!(numbers, [Some(0), Some(1), Some(2), None]);
    let [end, later] = [first, second].map(|handover| handover.closing().index());
    assert_eq!(
        [end, end.next(), later.next()].map(|i| lineage.number_at(i)),
        [0, 1, 2]
    );
}

#[test]
fn a_light_client_believes_a_proof_only_in_its_epoch_and_under_its_formula() {
    let lineage = lineage(64);
    let (closed, end) = (lineage.epoch(1).unwrap(), &lineage.handovers()[1]);
    let summaries = vec![end.closing().summary().clone()];
    let proof = Proof::new(
        closed.digest(),
        summaries.clone(),
        end.attestations().take(3),
    )
    .unwrap();
    let mut client = LightClient::new(lineage.genesis().clone(), of(3, "abcd"));
    assert_eq!(
        client.verify(&proof),
        Err(ProofError::OtherNetwork(closed.digest()))
    );
    for _ in 0..2 {
        client.follow(&lineage.handovers()[..1]).unwrap();
        assert_eq!(client.verify(&proof), Ok(&summaries[..]));
    }
    for formula in [of(4, "abcd"), of(1, "x")] {
        client.trust(formula);
        assert!(matches!(
            client.verify(&proof),
            Err(ProofError::NoQuorum(_))
        ));
    }

    for handovers in [vec![], lineage.handovers()[..1].to_vec()] {
        let (is_bare, proof) = (handovers.is_empty(), proof.clone());
        let file = EpochProof { handovers, proof };
        assert_eq!(file.encode() == file.proof.encode(), is_bare);
        assert_eq!(EpochProof::decode(&file.encode()), Ok(file));
    }
    let padded = (2u8, Vec::<Handover>::new(), proof.encode());
    assert!(EpochProof::decode(&postcard::to_allocvec(&padded).unwrap()).is_err());
}
