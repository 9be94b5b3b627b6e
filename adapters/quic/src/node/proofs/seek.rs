//! Asking for signatures that a node lacks, and answering such requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use kith_core::ordering::Archive;
use kith_core::proof::{Attestation, Attestations, milestone};
use kith_core::{CommitIndex, NodeSet};
use quinn::Connection;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::keep::Signed;
use super::{Shared, Volume, blocking};
use crate::lock;
use crate::node::request::{self, Request};
use crate::node::turns::Turns;

/// One request covers this many.
const MILESTONES: usize = 16;
const MAX_ATTESTATION_BYTES: usize = 80;
const REPLY_PATIENCE: Duration = Duration::from_secs(2);
/// The least time between two searches, and between two for one milestone.
const PAUSE: Duration = Duration::from_millis(20);
const REPEAT_PAUSE: Duration = Duration::from_millis(200);
/// A follower asks this many of its sources.
const MAX_SOURCES_ASKED: usize = 4;

pub(super) async fn run(shared: Arc<Shared>) {
    let mut queue = shared.notary.search_queue.lock().await;
    let mut lately = BTreeMap::<CommitIndex, Instant>::new();
    while let Some(first) = queue.recv().await {
        lately.retain(|_, then| then.elapsed() < REPEAT_PAUSE);
        let kept = shared.history.first_kept()..shared.history.next_commit();
        if kept.contains(&first) && !lately.contains_key(&milestone(first)) {
            let started = Instant::now();
            search(&shared, first).await;
            lately.insert(milestone(first), Instant::now());
            sleep(started.elapsed().clamp(PAUSE, REPEAT_PAUSE)).await;
        }
    }
}

async fn search(shared: &Arc<Shared>, first: CommitIndex) {
    let Some(Some(volume)) = blocking(shared, move |shared| shared.volume_at(first)).await else {
        return;
    };
    let mut replies = JoinSet::new();
    for (connection, signers) in whom_to_ask(shared, &volume) {
        let max_bytes = 8 + MILESTONES * signers.len() * MAX_ATTESTATION_BYTES;
        replies.spawn(timeout(REPLY_PATIENCE, async move {
            let request = Request::Signatures(first, signers);
            request::decode::<Vec<Attestation>>(&request.ask(&connection, max_bytes).await.ok()?)
        }));
    }
    // Its own are made as a peer's are.
    let me = volume.me().into_iter().collect();
    blocking(shared, move |shared| shared.signatures(first, &me)).await;
    while let Some(reply) = replies.join_next().await {
        if let Ok(Ok(Some(offered))) = reply {
            blocking(shared, move |shared| shared.take_offer(first, offered)).await;
        }
    }
}

/// A voter asks each peer for its own signatures, and for those of the nodes that it cannot ask.
fn whom_to_ask(shared: &Shared, volume: &Volume) -> Vec<(Connection, NodeSet)> {
    let me: NodeSet = volume.me().into_iter().collect();
    let everyone = volume.epoch.trust().nodes().difference(&me);
    if shared.place().voter().is_none() {
        let sources = shared
            .connected_sources()
            .into_iter()
            .take(MAX_SOURCES_ASKED);
        return sources.map(|(_, to)| (to, everyone.clone())).collect();
    }
    let subscribed = lock(&shared.notary.subscribed).clone();
    let seat_of = |key: &_| volume.epoch.holder_of(*key);
    let absent = everyone.difference(&subscribed.keys().filter_map(seat_of).collect());
    let ask = |(key, connection)| (connection, absent.iter().chain(seat_of(&key)).collect());
    subscribed.into_iter().map(ask).collect()
}

impl Shared {
    /// The reply to [`Request::Signatures`].
    pub(in crate::node) async fn offer_signatures(
        self: &Arc<Self>,
        turns: &Turns,
        first: CommitIndex,
        signers: NodeSet,
    ) -> Option<Vec<u8>> {
        let shared = self.clone();
        let reading = turns.take(move || {
            let reply = request::encode(&shared.signatures(first, &signers));
            let bytes = reply.len();
            (reply, bytes)
        });
        reading.await
    }

    /// Each signer's latest up to each milestone. A voter makes those of its own that it lacks.
    fn signatures(&self, first: CommitIndex, signers: &NodeSet) -> Vec<Attestation> {
        let mut all = Vec::new();
        let signed = self.signatures_in(self.handovers.number_at(first));
        for (volume, start) in stretches(&signed, first) {
            let (end, mut found) = (milestone(start), signed.within(start..=milestone(start)));
            let me = volume
                .me()
                .filter(|&me| signers.contains(me) && end < signed.next);
            if me.is_some_and(|me| found.iter().all(|a| (a.signer, a.index) != (me, end))) {
                found.extend(self.sign(volume, end));
            }
            found.retain(|attestation| signers.contains(attestation.signer));
            found.sort_by_key(|a| (a.signer, std::cmp::Reverse(a.index)));
            found.dedup_by_key(|attestation| attestation.signer);
            all.append(&mut found);
        }
        all
    }

    /// Checks those that are new, and stops at the first that is false.
    fn take_offer(&self, first: CommitIndex, offered: Vec<Attestation>) {
        let signed = self.signatures_in(self.handovers.number_at(first));
        for (volume, start) in stretches(&signed, first) {
            let stretch = start..=milestone(start);
            let known = signed.within(stretch.clone());
            let mut known: BTreeSet<_> = known.iter().map(|a| (a.signer, a.index)).collect();
            for new in offered
                .iter()
                .filter(|a| stretch.contains(&a.index) && a.index < signed.next)
            {
                if known.insert((new.signer, new.index))
                    && let Some(digest) = self.digest_of(new.index)
                    && !self.notary.check_and_keep(volume, *new, digest)
                {
                    return;
                }
            }
        }
    }
}

/// The first commit that a request covers before each of its milestones.
fn stretches(signed: &Signed, first: CommitIndex) -> impl Iterator<Item = (&Volume, CommitIndex)> {
    let starts = std::iter::successors(Some(first), |&start| Some(milestone(start).next()));
    let starts = starts
        .take(MILESTONES)
        .take_while(|&start| start < signed.next);
    starts.map_while(|start| Some((&**signed.volume.as_ref()?, start)))
}
