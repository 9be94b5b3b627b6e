//! Signing commits, collecting the signatures of others, and making proofs of them.

mod exchange;
mod keep;
mod prove;
mod seek;
mod sign;
mod volume;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use kith_core::CommitIndex;
use kith_core::epochs::{Keyring, NamedFormula};
use kith_core::proof::{Attestation, Signer};
use quinn::Connection;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument;

pub(super) use self::exchange::{collect, publish};
use self::volume::Volume;
use super::turns::Turns;
use super::{Shared, blocking};
use crate::transport::Key;
use crate::{Options, lock};

/// How long one wish for fresh signatures counts.
const HASTE: Duration = Duration::from_secs(3);
/// Signatures that wait to be sent to one peer, or to be checked. More are dropped, and sought
/// when they are needed.
const QUEUED_SIGNATURES: usize = 64;
const QUEUED_SEARCHES: usize = 16;

/// What the tasks of this module share.
pub(super) struct Notary {
    keyring: Arc<Mutex<Keyring>>,
    /// The application's, with the key that it holds.
    remote_signer: Option<(Key, Arc<dyn Signer>)>,
    /// For the epochs in which the node has no seat.
    formula: Option<NamedFormula>,
    name: String,
    data_dir: PathBuf,
    /// The last used first.
    volumes: Mutex<Vec<Arc<Volume>>>,
    added: watch::Sender<()>,
    own: broadcast::Sender<Attestation>,
    latest_own: Mutex<Option<Attestation>>,
    /// Until when a follower or a client of this node wants fresh signatures.
    demand: watch::Sender<Instant>,
    /// Until when a peer does.
    peers_demand: Mutex<Instant>,
    /// The peers that send their signatures, which those of the first release do not.
    subscribed: Mutex<BTreeMap<Key, Connection>>,
    searches: mpsc::Sender<CommitIndex>,
    search_queue: tokio::sync::Mutex<mpsc::Receiver<CommitIndex>>,
    clients_turns: Turns,
}

impl Notary {
    pub(super) fn new(options: &Options, keyring: Arc<Mutex<Keyring>>) -> Self {
        let (searches, search_queue) = mpsc::channel(QUEUED_SEARCHES);
        let first_key = options.key.public_key().into();
        Self {
            keyring,
            remote_signer: options.signer.clone().map(|signer| (first_key, signer)),
            formula: options.formula.clone(),
            name: options.name.clone(),
            data_dir: options.data_dir.clone(),
            volumes: Mutex::default(),
            added: watch::Sender::new(()),
            own: broadcast::Sender::new(QUEUED_SIGNATURES),
            latest_own: Mutex::default(),
            demand: watch::Sender::new(Instant::now()),
            peers_demand: Mutex::new(Instant::now()),
            subscribed: Mutex::default(),
            searches,
            search_queue: search_queue.into(),
            clients_turns: Turns::new(),
        }
    }

    /// Upon a new signature or handover.
    pub(super) fn wake(&self) {
        self.added.send_replace(());
    }

    /// Changes whenever one of those is added.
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
    tasks.spawn(keep::run(shared.clone()).in_current_span());
    tasks.spawn(seek::run(shared.clone()).in_current_span());
    tasks.spawn(sign::run(shared.clone()).in_current_span());
}
