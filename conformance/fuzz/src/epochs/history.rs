//! One run with the keys of all others, as a source of what is well formed and truly signed.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use kith_core::epochs::{Epoch, EpochProof, Event, Notice};
use kith_core::ordering::Params;
use kith_core::proof::Proof;
use kith_core::{Bytes, NodeId};
use kith_memory::Options;

use super::mischief::Seen;
use super::wishes::{Joint, Own};
use super::{Move, Origin, Run};
use crate::{System, Tiny};

pub(crate) struct History {
    pub(crate) epochs: Vec<Epoch>,
    /// Of each type that crosses a wire or lies in a file.
    pub(crate) encodings: Vec<Bytes>,
    pub(super) seen: Seen,
}

pub(crate) static OTHER_HISTORY: LazyLock<History> = LazyLock::new(|| {
    let tiny = Tiny {
        system: System::Threshold,
        rule: 0,
        horizon: 0,
    };
    let mut run = Run::new(Origin::Founded, tiny, Options::default());
    for next in [
        Move::Approve(Joint::Replace, None),
        Move::Change(NodeId(0), Own::Key),
    ] {
        run.make(Move::Load(NodeId(1), 100));
        run.make(next);
    }
    run.make(Move::Load(NodeId(1), 255));

    let lineage = run.cluster.lineage(NodeId(1));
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
    let vertices = run
        .cluster
        .commits(NodeId(1))
        .iter()
        .flat_map(|commit| commit.vertices());
    for notice in vertices.flat_map(|vertex| vertex.notices()) {
        add(notice.clone());
        if let Ok(Notice::ApprovalSet(changes)) = Notice::decode(notice) {
            changes.into_iter().for_each(|change| _ = add(change));
        }
    }
    let seen = std::mem::take(&mut run.cluster.observer_mut().seen);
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
});

/// Of its genesis.
pub(super) fn params() -> Params {
    let mut params = Params::fast_lane();
    (params.horizon_rounds, params.max_transaction_bytes) = (8, 10);
    params.max_vertex_bytes = 4096;
    params
}
