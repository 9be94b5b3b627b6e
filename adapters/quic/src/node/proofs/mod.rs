//! Signing commits, collecting the signatures of others, and making proofs of them.

mod exchange;
mod keep;
mod prove;
mod seek;
mod sign;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use kith_core::proof::{Attestation, Signer, Verifier};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeSet};
use kith_store::Signatures;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument;

use self::keep::Kept;
use super::Shared;
use super::turns::Turns;
use crate::{Network, lock};

/// How long one wish for fresh signatures counts.
const HASTE: Duration = Duration::from_secs(3);
/// Signatures that wait to be sent to one peer, or to be checked. More are dropped, and sought
/// when they are needed.
const QUEUED_SIGNATURES: usize = 64;
const QUEUED_SEARCHES: usize = 16;

/// What the tasks of this module share.
pub(super) struct Notary {
    /// `None` if the network's keys are unfit for proofs.
    verifier: Option<Verifier>,
    /// `None` on a follower.
    signer: Option<Arc<dyn Signer>>,
    files: Signatures,
    kept: Mutex<Kept>,
    added: watch::Sender<()>,
    own: broadcast::Sender<Attestation>,
    latest_own: Mutex<Option<Attestation>>,
    /// Until when a follower or a client of this node wants fresh signatures.
    demand: watch::Sender<Instant>,
    /// Until when a peer does.
    peers_demand: Mutex<Instant>,
    /// The peers that send their signatures, which those of the first release do not.
    subscribed: Mutex<NodeSet>,
    searches: mpsc::Sender<CommitIndex>,
    search_queue: tokio::sync::Mutex<mpsc::Receiver<CommitIndex>>,
    peers_turns: Turns,
    clients_turns: Turns,
}

impl Notary {
    /// It reads from the disk.
    pub(super) fn open(
        network: &Network,
        formula: Formula,
        signer: Option<Arc<dyn Signer>>,
        data_dir: &Path,
    ) -> Self {
        let verifier = network.verifier(formula);
        let verifier = verifier.inspect_err(|e| tracing::warn!("no commit can be proved: {e}"));
        let files = Signatures::beside(data_dir, network.config().digest(), network.signing_keys());
        let (searches, search_queue) = mpsc::channel(QUEUED_SEARCHES);
        Self {
            verifier: verifier.ok(),
            signer,
            kept: Mutex::new(Kept::new(files.latest())),
            files,
            added: watch::Sender::new(()),
            own: broadcast::Sender::new(QUEUED_SIGNATURES),
            latest_own: Mutex::default(),
            demand: watch::Sender::new(Instant::now()),
            peers_demand: Mutex::new(Instant::now()),
            subscribed: Mutex::default(),
            searches,
            search_queue: search_queue.into(),
            peers_turns: Turns::new(),
            clients_turns: Turns::new(),
        }
    }

    /// Changes whenever a signature is added.
    pub(super) fn watch(&self) -> watch::Receiver<()> {
        self.added.subscribe()
    }

    /// Has this node and its peers sign often for a while. They hear of it once a second.
    pub(super) fn note_demand(&self) {
        let until = Instant::now() + HASTE;
        self.demand.send_if_modified(|published| {
            let is_due = *published + HASTE / 3 <= until;
            is_due.then(|| *published = until).is_some()
        });
    }

    fn is_in_demand(&self) -> bool {
        (*self.demand.borrow()).max(*lock(&self.peers_demand)) > Instant::now()
    }

    /// Has the signatures for the commits from `first` on fetched, unless too many are sought.
    pub(super) fn seek(&self, first: CommitIndex) {
        let _ = self.searches.try_send(first);
    }
}

pub(super) fn spawn_tasks(shared: &Arc<Shared>, tasks: &mut JoinSet<()>) {
    if shared.notary.verifier.is_none() {
        return;
    }
    tasks.spawn(keep::run(shared.clone()).in_current_span());
    tasks.spawn(seek::run(shared.clone()).in_current_span());
    if shared.following.is_none() {
        tasks.spawn(sign::run(shared.clone()).in_current_span());
        for peer in shared.network.peers_of(shared.me).iter() {
            tasks.spawn(exchange::run(shared.clone(), peer).in_current_span());
        }
    }
}

/// `None` if `work` panics.
async fn blocking<T: Send + 'static>(
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) -> T + Send + 'static,
) -> Option<T> {
    let (shared, span) = (shared.clone(), tracing::Span::current());
    let working = tokio::task::spawn_blocking(move || span.in_scope(|| work(&shared)));
    working.await.ok()
}
