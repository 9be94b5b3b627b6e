use std::prelude::rust_2024::*;
use std::{format, vec};

use super::*;
use crate::coin::joint::Dealing;
use crate::epochs::{Card, Nonce};
use crate::ordering::{Params, Vertex};
use crate::proof::SigningKey;
use crate::trust::Trust;

fn key(node: NodeId) -> SigningKey {
    SigningKey::from_seed(&[node.0 as u8; 32])
}

/// Networks with the same nodes and keys, and other digests.
fn genesis(application: &str) -> Epoch {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let card = |node: NodeId| Card::new(trust.name(node), format!("host:{}", node.0), &key(node));
    let cards: Vec<_> = trust.nodes().iter().map(card).collect();
    let mut params = Params::fast_lane();
    params.application = application.into();
    Epoch::genesis(&trust, &cards, params).unwrap()
}

/// The ledger after one commit, in which each node has these notices.
fn after(epoch: &Epoch, notices: impl Fn(NodeId) -> Vec<Notice>) -> Ledger {
    let vertex = |author| {
        let notices = notices(author).iter().map(Notice::encode).collect();
        let (slot, edges) = (Slot::new(Round(1), author), NodeSet::new());
        Vertex::with_notices(slot, edges, vec![], None, notices, [].into_iter())
    };
    let vertices = epoch.trust().nodes().iter().map(vertex).collect();
    let commit = Commit::new(CommitIndex(0), epoch.digest(), vertices).unwrap();
    let mut ledger = Ledger::new(epoch);
    ledger.take(epoch, &commit);
    ledger.read(epoch, usize::MAX);
    ledger
}

fn founding(epoch: &Epoch) -> Agreement {
    Ledger::new(epoch).agreements().next().unwrap().0.clone()
}

/// A node's consent and its dealing for `made_for`, which claim to be for `id`.
fn part(made_for: &Agreement, id: Digest, node: NodeId) -> [Notice; 2] {
    let (circle, mut consent) = (
        made_for.circle(),
        Consent::new(made_for.id, node, Nonce([1; 16]), &key(node)),
    );
    consent.agreement = id;
    let settled = Settled {
        dealing: Dealing::new(&circle, node, &key(node)).unwrap(),
        receipts: vec![],
        published: Dealing::shares_of(&circle, node, &key(node), &circle.holders()),
    };
    [Notice::Consent(consent), Notice::Dealing(id, settled)]
}

#[test]
fn consents_and_dealings_of_another_network_count_for_nothing() {
    let epoch = genesis("ours");
    let (ours, theirs) = (founding(&epoch), founding(&genesis("theirs")));
    let closed = after(&epoch, |node| part(&ours, ours.id, node).into());
    assert!(closed.next().is_some());
    for id in [ours.id, theirs.id] {
        for kind in 0..2 {
            let ledger = after(&epoch, |node| vec![part(&theirs, id, node)[kind].clone()]);
            assert_eq!(ledger.progress_of(ours.id), Some(&Progress::default()));
        }
    }
}

#[test]
fn a_vertex_has_one_stance_read() {
    let stance = |body: u8| Notice::Stance(vec![vec![body].into()]);
    let ledger = after(&genesis(""), |node| match node {
        NodeId(0) => (0..=255).map(stance).collect(),
        _ => vec![stance(0)],
    });
    assert_eq!(ledger.muted, NodeSet::of(NodeId(0)));
    assert_eq!(ledger.bodies.len(), 2, "the first, and the founding change");
}
