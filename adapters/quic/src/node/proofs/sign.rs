//! The task that signs a voter's commits.

use std::sync::Arc;
use std::time::Duration;

use kith_core::CommitIndex;
use kith_core::proof::{Attestation, MILESTONE_COMMITS, Statement, milestone};
use tokio::time::{Instant, sleep};

use super::{Shared, Volume, blocking};
use crate::lock;

/// The least time between two signatures of the latest commit: while someone wants them, when
/// the node is at rest, and otherwise.
const HASTY_PAUSE: Duration = Duration::from_millis(20);
const RESTING_PAUSE: Duration = Duration::from_millis(100);
const BUSY_PAUSE: Duration = Duration::from_millis(950);
/// A node that catches up signs only the last so many milestones unasked.
const MAX_MILESTONES: u64 = 16;

pub(super) async fn run(shared: Arc<Shared>) {
    let mut unsigned = shared.feed.next().minus(1);
    let (mut signed_at, mut is_failing) = (None::<Instant>, false);
    while shared.feed.reach(unsigned).await {
        shared.once_placed(|place| place.node.is_some()).await;
        let latest = shared.feed.next().minus(1);
        let first = unsigned.max(latest.minus(MAX_MILESTONES * MILESTONE_COMMITS));
        let is_due = signed_at.is_none_or(|then| then.elapsed() >= pause(&shared));
        let is_wanted = |&index: &_| index == milestone(index) || (is_due && index == latest);
        let due: Vec<_> = first.through(latest).filter(is_wanted).collect();
        if let Some(&last) = due.last() {
            signed_at = signed_at.filter(|_| !is_due).or(Some(Instant::now()));
            let signing = blocking(&shared, move |shared| {
                // A commit that cannot be read is passed over, and the log reports it.
                let readable = due.into_iter().filter(|&i| shared.digest_of(i).is_some());
                let volumes = readable.filter_map(|index| Some((shared.volume_at(index)?, index)));
                let mut seated = volumes.filter(|(volume, _)| volume.signer.is_some());
                seated.try_for_each(|(volume, index)| {
                    shared.sign(&volume, index).map(|new| shared.announce(new))
                })
            });
            if signing.await.flatten().is_some() {
                (unsigned, is_failing) = (last.next(), false);
            } else {
                if !std::mem::replace(&mut is_failing, true) {
                    tracing::warn!(
                        "the signer gives no signature that holds under this node's key"
                    );
                }
                sleep(BUSY_PAUSE).await;
            }
        }
        sleep(HASTY_PAUSE).await;
    }
}

fn pause(shared: &Shared) -> Duration {
    let state = &lock(&shared.report).epochs.ordering;
    if shared.notary.is_in_demand() {
        Duration::ZERO
    } else if state.waiting.is_none() && state.next_commit == shared.feed.next() {
        RESTING_PAUSE
    } else {
        BUSY_PAUSE
    }
}

impl Shared {
    /// Signs a durable commit of that volume's epoch, and keeps the signature. It may block.
    pub(super) fn sign(&self, volume: &Volume, index: CommitIndex) -> Option<Attestation> {
        let (me, signer) = volume.signer.as_ref()?;
        let (network, digest) = (volume.epoch.digest(), self.digest_of(index)?);
        let statement = Statement {
            network,
            index,
            digest,
        };
        let attestation = statement.signed_by(*me, signer.try_sign(&statement)?);
        // A remote signer may hold the wrong key, and one false signature voids a proof.
        (self.notary.check_and_keep(volume, attestation, digest)).then_some(attestation)
    }

    fn announce(&self, attestation: Attestation) {
        *lock(&self.notary.latest_own) = Some(attestation);
        let _ = self.notary.own.send(attestation);
    }
}
