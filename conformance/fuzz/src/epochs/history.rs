//! One run with the keys of all others, as a source of what is well formed and truly signed.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use kith_core::epochs::{Epoch, EpochProof, Event, Notice};
use kith_core::proof::Proof;
use kith_core::{Bytes, NodeId};

use super::Origin;
use crate::cluster::mischief::Seen;
use crate::cluster::wishes::{Joint, Own};
use crate::cluster::{Move, Player};

pub(crate) struct History {
    pub(crate) epochs: Vec<Epoch>,
    /// Of each type that crosses a wire or lies in a file.
    pub(crate) encodings: Vec<Bytes>,
    pub(crate) seen: Seen,
}

pub(crate) static OTHER_HISTORY: LazyLock<History> =
    LazyLock::new(|| Player::with(Origin::Founded.scenario(), true, record));

fn record(mut player: Player<'_>) -> History {
    for next in [
        Move::Load(NodeId(1), 100),
        Move::Approve(Joint::Replace, None),
        Move::Load(NodeId(1), 100),
        Move::Change(NodeId(0), Own::Key),
        Move::Load(NodeId(1), 255),
    ] {
        player.make(next).unwrap();
    }

    let lineage = player.run.world.lineage(NodeId(1));
    let handovers = lineage.handovers().to_vec();
    let later = handovers.iter().map(|handover| handover.next().unwrap());
    let epochs: Vec<_> = [lineage.genesis().clone()]
        .into_iter()
        .chain(later)
        .collect();
    assert_eq!(epochs.len(), 4);

    let mut encodings: Vec<_> = epochs.iter().map(Epoch::encode).collect();
    encodings.extend(handovers.iter().map(|handover| handover.encode().into()));
    // One of each kind and size.
    let mut others = BTreeMap::new();
    let mut add = |bytes: Bytes| others.insert((bytes.first().copied(), bytes.len()), bytes);
    let commits = player.run.world.commits(NodeId(1));
    let vertices = commits.iter().flat_map(|commit| commit.vertices());
    for notice in vertices.flat_map(|vertex| vertex.notices()) {
        add(notice.clone());
        if let Ok(Notice::ApprovalSet(changes)) = Notice::decode(notice) {
            changes.into_iter().for_each(|change| _ = add(change));
        }
    }
    let seen = player.tap.0.take();
    for event in seen.events() {
        match event {
            Event::Message { message, .. } => _ = add(message.encode()),
            Event::Answered(_, answer) => {
                add(answer.encode().into());
                for proof in &answer.commits.proofs {
                    let (handovers, proof) =
                        (handovers[..1].to_vec(), Proof::decode(proof).unwrap());
                    add(EpochProof { handovers, proof }.encode().into());
                }
            }
            _ => {}
        }
    }
    encodings.extend(others.into_values());
    History {
        epochs,
        encodings,
        seen,
    }
}
