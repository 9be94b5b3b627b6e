//! Proofs for the application and for HTTP.

use std::sync::Arc;
use std::time::Duration;

use kith_core::epochs::EpochProof;
use kith_core::ordering::Archive;
use kith_core::proof::{self, Attestations, Proof, milestone};
use kith_core::{CommitIndex, NodeSet};
use tokio::time::{Instant, timeout};

use super::Shared;
use crate::{Error, lock};

/// How long a proof waits for signers that this node's own formula does not need.
const GRACE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(5);
const LOOK_PERIOD: Duration = Duration::from_millis(100);
/// What the handovers in one proof may take.
const MAX_HANDOVERS_BYTES: usize = 16 << 20;

impl Shared {
    pub(in crate::node) async fn proof(
        self: &Arc<Self>,
        index: CommitIndex,
    ) -> Result<Proof, Error> {
        let (started, mut added) = (Instant::now(), self.notary.watch());
        self.notary.note_demand();
        loop {
            added.mark_unchanged();
            let (shared, waited) = (self.clone(), started.elapsed());
            let turns = &self.notary.clients_turns;
            let proving = turns.take(move || (shared.prove(index, waited >= GRACE), 0));
            match proving.await.unwrap_or(Err(Error::Panicked))? {
                Some(proof) => return Ok(proof),
                None if waited >= PATIENCE => return Err(Error::Unproven { index }),
                None => self.notary.seek(index),
            }
            let _ = timeout(LOOK_PERIOD, added.changed()).await;
        }
    }

    pub(in crate::node) async fn epoch_proof(
        self: &Arc<Self>,
        index: CommitIndex,
        from_epoch: u64,
    ) -> Result<EpochProof, Error> {
        let (proof, shared) = (self.proof(index).await?, self.clone());
        let reading = move || {
            let (mut handovers, mut bytes) = (Vec::new(), 0);
            let read = (from_epoch..shared.handovers.number_at(index)).try_for_each(|closed| {
                let handover = shared.handovers.try_handover(closed)?;
                bytes += handover.as_ref().map_or(0, |handover| handover.encode().len());
                handovers.extend(handover);
                (bytes <= MAX_HANDOVERS_BYTES).then_some(()).ok_or_else(|| {
                    Error::Invalid(format!(
                        "the handovers from epoch {from_epoch} on take over {MAX_HANDOVERS_BYTES} bytes: start from a later one"
                    ))
                })
            });
            (read.map(|()| EpochProof { handovers, proof }), bytes)
        };
        let read = self.notary.clients_turns.take(reading).await;
        read.unwrap_or(Err(Error::Panicked))
    }

    /// Without `makes_do`, all who can be expected to sign must have, so that it suits any verifier.
    fn prove(&self, index: CommitIndex, makes_do: bool) -> Result<Option<Proof>, Error> {
        let (first_kept, next) = (self.history.first_kept(), self.history.next_commit());
        if index < first_kept {
            return Err(Error::Deleted { index, first_kept });
        } else if index >= next {
            return Err(Error::Uncommitted { index, next });
        }
        let signed = self.signatures_in(self.handovers.number_at(index));
        let volume = signed.volume.as_ref().ok_or(Error::Unproven { index })?;
        let (epoch, verifier) = (&volume.epoch, volume.verifier.as_ref());
        let formula = verifier.ok_or(Error::Unproven { index })?.formula();
        let expected: NodeSet = if self.place().voter().is_some() {
            let subscribed = lock(&self.notary.subscribed);
            let peers = subscribed.keys().filter_map(|&key| epoch.holder_of(key));
            peers.chain(volume.me()).collect()
        } else {
            epoch.trust().nodes().clone()
        };
        let found = signed.within(index..=milestone(index));
        if !makes_do && !expected.is_subset(&found.iter().map(|a| a.signer).collect()) {
            return Ok(None);
        }
        Ok(proof::prove(
            epoch.digest(),
            &self.history,
            &signed,
            index,
            formula,
        )?)
    }
}
