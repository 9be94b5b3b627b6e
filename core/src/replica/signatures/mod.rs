//! Signing commits, collecting the signatures of others, and making proofs of them.

mod collector;
mod pool;
mod prover;
mod signer;
mod view;
mod work;

use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use self::collector::SignatureCollector;
use self::pool::SignaturePool;
use self::prover::Prover;
use self::signer::Signer;
pub(super) use self::view::View;
pub(super) use self::work::{Done, Task};
use super::api::{self, Content};
use super::gate::Stored;
use super::links::Links;
use super::outbox::Outbox;
use super::{Note, Status, millis};
use crate::epochs::{Epochs, Standing};
use crate::proof::{Attestation, PublicKey, Signature};
use crate::trust::MAX_NODES;
use crate::{CommitIndex, Micros, NodeId, NodeSet};

/// One request covers this many.
const SOUGHT_MILESTONES: usize = 16;
pub(super) const MAX_OFFER_BYTES: usize = 8 + SOUGHT_MILESTONES * MAX_NODES * 80;
/// How long one wish for fresh signatures counts. The peers hear of it three times in that span.
const HASTE: u64 = millis(3000);
/// A follower asks this many of its sources.
const MAX_SOURCES_ASKED: usize = 4;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Signatures {
    pub(super) pool: SignaturePool,
    signer: Signer,
    collector: SignatureCollector,
    prover: Prover,
    /// The index after that of the last durable commit.
    pub(super) next_commit: CommitIndex,
    /// The last that it has sent, which each new link gets too.
    latest_own: Option<(CommitIndex, Signature)>,
    /// Until when a follower or a client of this node wants fresh signatures, as the peers know it.
    demand_until: Micros,
    has_seat: bool,
}

impl Signatures {
    pub(super) fn start(&mut self, node: &Epochs, out: &mut Outbox) {
        self.next_commit = node.next_commit();
        self.signer.start(self.next_commit);
        self.pool.load(node.epoch(), out);
    }

    pub(super) fn upon_stored(&mut self, stored: Stored) {
        self.next_commit = stored.next_commit.unwrap_or(self.next_commit);
        // That may be news for a follower.
        self.pool.version += u64::from(stored.ends_epoch);
    }

    pub(super) fn view(&self, node: &Epochs) -> View {
        View {
            setup: node.setup().clone(),
            books: self.pool.books.clone(),
        }
    }

    pub(super) fn upon_status(&mut self, status: &Status) {
        let ordering = &status.epochs.ordering;
        // The signatures of a copy that has no vote would make the other's log look old.
        let is_apart = matches!(
            status.epochs.standing,
            Standing::Checking | Standing::Displaced
        );
        self.has_seat = status.epochs.node.is_some() && !is_apart;
        self.signer.resting_at = ordering.waiting.is_none().then_some(ordering.next_commit);
    }

    pub(super) fn upon_link_up(&mut self, key: PublicKey, links: &Links, out: &mut Outbox) {
        self.collector.forget(key);
        if let Some((index, signature)) = self.latest_own.filter(|_| links.is_contact(key)) {
            out.send(key, Content::Signature(index, signature));
        }
    }

    pub(super) fn upon_link_down(&mut self, key: PublicKey) {
        self.collector.forget(key);
    }

    pub(super) fn upon_signature(
        &mut self,
        from: (PublicKey, &str),
        signature: (CommitIndex, Signature),
        now: Micros,
    ) {
        self.collector.upon_signature(from, signature, now);
    }

    pub(super) fn upon_offer(&mut self, request: (PublicKey, u64), offered: Vec<Attestation>) {
        self.collector.upon_offer(request, offered);
    }

    pub(super) fn hasten(&mut self, now: Micros) {
        self.signer.haste_until = now.plus(HASTE);
    }

    /// Has this node and its peers sign often for a while.
    pub(super) fn note_demand(&mut self, links: &Links, out: &mut Outbox) {
        self.hasten(out.now);
        if self.demand_until <= out.now.plus(HASTE - HASTE / 3) {
            self.demand_until = out.now.plus(HASTE);
            links
                .connected()
                .filter(|_| self.has_seat)
                .for_each(|peer| out.send(peer, Content::Haste));
        }
    }

    pub(super) fn seek(&mut self, first: CommitIndex) {
        self.collector.seek(first);
    }

    pub(super) fn prove(
        &mut self,
        id: u64,
        (index, from_epoch): (CommitIndex, u64),
        links: &Links,
        out: &mut Outbox,
    ) {
        self.note_demand(links, out);
        self.prover.push(id, index, from_epoch, out);
    }

    pub(super) fn abandon(&mut self, id: u64) {
        self.prover.abandon(id);
    }

    pub(super) fn flush(
        &mut self,
        node: &Epochs,
        links: &Links,
        is_stopping: bool,
        out: &mut Outbox,
    ) {
        self.pool.flush(is_stopping, out);
        let next = self.next_commit;
        // A voter hears from each peer that is up, and a follower may hear of any.
        let signers = || {
            (node.orderer()).map(|_| links.connected().chain(node.setup().keys.clone()).collect())
        };
        let attempt = self.prover.due(self.pool.version, signers, out);
        let to_sign = self.has_seat.then(|| self.signer.due(next, out)).flatten();
        let (to_check, to_seek) = (
            self.collector.due_checks(next),
            self.collector.due_search(next, out),
        );
        let tasks = [
            to_sign.map(|indices| Task::Sign(self.view(node), indices)),
            to_check.map(|batches| Task::Check(self.view(node), batches)),
            to_seek.map(|first| Task::BeginSearch(self.view(node), first)),
            attempt.map(|attempt| Task::Prove(self.view(node), attempt)),
        ];
        (tasks.into_iter().flatten()).for_each(|task| out.work(api::Task::Signatures(task)));
    }

    /// `sources` are those that it may ask while it does not vote.
    pub(super) fn upon_done(
        &mut self,
        (done, cost): (Done, Duration),
        node: &Epochs,
        (links, sources): (&Links, &[(bool, PublicKey)]),
        out: &mut Outbox,
    ) {
        match done {
            Done::Loaded(epoch, saved) => self.add_all(epoch, saved),
            Done::Saved(saved) => self.pool.upon_saved(saved, node.epoch().number(), out),
            Done::Signed(made, last) => {
                self.signer.upon_signed(last, out);
                for (
                    epoch,
                    own @ Attestation {
                        index, signature, ..
                    },
                ) in made
                {
                    self.pool.add(epoch, own);
                    self.latest_own = Some((index, signature));
                    let voters = links
                        .connected()
                        .filter(|&key| node.setup().latest.holder_of(key).is_some());
                    voters.for_each(|peer| out.send(peer, Content::Signature(index, signature)));
                }
            }
            Done::Checked(good, liars) => {
                self.collector.is_checking = false;
                good.into_iter()
                    .for_each(|(epoch, new)| self.pool.add(epoch, new));
                for (liar, index) in liars {
                    self.collector.upon_lie(liar);
                    out.note(Note::FalseSignature(liar, index));
                }
            }
            Done::SearchBegun(search) => {
                self.collector.is_searching = false;
                if let Some((first, epoch, keys, made)) = search {
                    self.add_all(epoch, made);
                    for (peer, signers) in whom_to_ask(&keys, node, links, sources) {
                        self.collector.ask(peer, first, signers, out);
                    }
                }
            }
            Done::Proved(id, result) => {
                let lacking = self.prover.upon_done(id, result, cost, out);
                lacking.into_iter().for_each(|index| self.seek(index));
            }
        }
    }

    pub(super) fn add_all(&mut self, epoch: u64, checked: Vec<Attestation>) {
        checked
            .into_iter()
            .for_each(|new| self.pool.add(epoch, new));
    }
}

/// A voter asks each peer for its own signatures, and for those of the nodes that it cannot ask.
fn whom_to_ask(
    signers: &[PublicKey],
    node: &Epochs,
    links: &Links,
    sources: &[(bool, PublicKey)],
) -> Vec<(PublicKey, NodeSet)> {
    let seats = || (0..).map(NodeId).zip(signers);
    let holder_of = |key| seats().find_map(|(node, own)| (*own == key).then_some(node));
    let everyone: NodeSet = seats().map(|(node, _)| node).collect();
    if node.orderer().is_none() {
        let asked = sources.iter().take(MAX_SOURCES_ASKED);
        return asked
            .map(|&(_, source)| (source, everyone.clone()))
            .collect();
    }
    let peers = Vec::from_iter(
        links
            .connected()
            .filter(|&key| node.epoch().holder_of(key).is_some()),
    );
    let present = peers
        .iter()
        .chain(&node.setup().keys)
        .filter_map(|&key| holder_of(key));
    let absent = everyone.difference(&present.collect());
    let ask = |peer| (peer, absent.iter().chain(holder_of(peer)).collect());
    peers.into_iter().map(ask).collect()
}
