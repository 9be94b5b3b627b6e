//! Proofs for the application and for HTTP.

use std::sync::Arc;
use std::time::Duration;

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

    /// Without `makes_do`, all who can be expected to sign must have, so that it suits any verifier.
    fn prove(&self, index: CommitIndex, makes_do: bool) -> Result<Option<Proof>, Error> {
        let (first_kept, next) = (self.history.first_kept(), self.history.next_commit());
        if index < first_kept {
            return Err(Error::Deleted { index, first_kept });
        } else if index >= next {
            return Err(Error::Uncommitted { index, next });
        }
        let verifier = self.notary.verifier.as_ref();
        let formula = verifier.ok_or(Error::Unproven { index })?.formula();
        let config = self.network.config();
        let expected = match self.following {
            Some(_) => config.trust().nodes().clone(),
            None => lock(&self.notary.subscribed).union(&NodeSet::of(self.me)),
        };
        let found = self.within(index..=milestone(index));
        if !makes_do && !expected.is_subset(&found.iter().map(|a| a.signer).collect()) {
            return Ok(None);
        }
        Ok(proof::prove(
            config.digest(),
            &self.history,
            self,
            index,
            formula,
        )?)
    }
}
