//! What the machine has to say, as log lines and counts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::epochs::{self, Epoch};
use kith_core::ordering::{self, Decision, Note, Roster};
use kith_core::{Round, Slot, replica};

use super::Shared;
use crate::PublicKey;

/// A distant node that is in each of its own quorums fetches a commit or two in every wave.
const BRIEF_CATCH_UP: Duration = Duration::from_secs(1);

/// Tells of catching up only when that lasts.
#[derive(Default)]
struct CatchUpNews {
    since: Option<Instant>,
    is_told: bool,
}

impl CatchUpNews {
    fn update(&mut self, is_catching_up: bool, now: Instant) -> Option<&'static str> {
        self.since = is_catching_up.then(|| self.since.unwrap_or(now));
        let lasts = self.since.is_some_and(|at| now - at >= BRIEF_CATCH_UP);
        let has_changed = std::mem::replace(&mut self.is_told, lasts) != lasts;
        has_changed.then_some(if lasts { "catching up" } else { "caught up" })
    }
}

pub(super) struct EventLog {
    shared: Arc<Shared>,
    pub(super) peers: Vec<replica::Peer>,
    /// That of the notes that come next.
    epoch: Epoch,
    /// The round of the next front, in the fast lane.
    front_round: Option<Round>,
    fallen_back: bool,
    catch_up: CatchUpNews,
    dropped_steps: u64,
    /// The own changes that have been declined in this epoch.
    declined: u64,
}

impl EventLog {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let status = shared.last_status();
        Self {
            epoch: status.epochs.epoch.clone(),
            front_round: status.epochs.ordering.roster.as_ref().map(Roster::round),
            fallen_back: false,
            peers: Vec::new(),
            shared,
            catch_up: CatchUpNews::default(),
            dropped_steps: 0,
            declined: 0,
        }
    }

    fn enter(&mut self, epoch: &Epoch) {
        (self.epoch, self.front_round, self.declined) = (epoch.clone(), None, 0);
        tracing::info!(
            first_commit = epoch.first_commit().0,
            nodes = epoch.trust().size(),
            digest = %epoch.digest(),
            "entered epoch {}",
            epoch.number()
        );
    }

    /// A fault or a lie is logged when its count doubles, or a peer could fill the disk with lines.
    pub(super) fn note(&mut self, note: &replica::Note) {
        use replica::Note::*;
        let metrics = &self.shared.metrics;
        match note {
            Epochs(note) => self.note_epochs(note),
            Entered(epoch) => self.enter(epoch),
            Alarm(alarm) => tracing::error!("{alarm}"),
            Fault(key, fault, count) if count.is_power_of_two() => {
                tracing::warn!(peer = self.name(*key), count, "a peer {fault}");
            }
            Lied(key, lie, count) if count.is_power_of_two() => {
                tracing::warn!(source = self.name(*key), count, "a source {lie}");
            }
            FalseSignature(key, index) => tracing::warn!(
                peer = self.name(*key),
                "a peer's signature does not hold for this node's commit {index}"
            ),
            Twin(key) => tracing::warn!(peer = self.name(*key), "two copies of a peer run at once"),
            SignerFailed => {
                tracing::warn!("the signer gives no signature that holds under this node's key")
            }
            Unsaved(cause) => tracing::warn!("signatures are not saved: {cause}"),
            Taken(count) => _ = metrics.submitted.inc_by(*count),
            Served => _ = metrics.answered_requests.inc(),
            Unserved => _ = metrics.dropped_requests.inc(),
            _ => {}
        }
    }

    fn name(&self, key: PublicKey) -> String {
        let peer = self.peers.iter().find(|peer| peer.key == key);
        peer.map_or_else(|| key.to_string(), |peer| peer.name.clone())
    }

    fn note_epochs(&mut self, note: &epochs::Note) {
        use epochs::Note::*;
        match note {
            Ordering(note) => self.note_ordering(note),
            // The other standings are troubles, which the watchdog tells of.
            Standing(epochs::Standing::Voter) if self.epoch.number() > 0 => {
                tracing::info!(epoch = self.epoch.number(), "this node votes");
            }
            Approved(_, change) => tracing::info!(%change, "this node approves a change"),
            Refused(_, objection) => tracing::warn!("a change is refused: {objection}"),
            // The node's own is told as `Refused`.
            Declined(peer, objection) if *peer != self.shared.name => {
                self.declined += 1;
                if self.declined.is_power_of_two() {
                    tracing::warn!(peer, "a peer's own change is not approved: {objection}");
                }
            }
            OldLog => tracing::warn!(
                "this log is not the node's latest, so the node votes again only after a renewal"
            ),
            Forced(key) => tracing::warn!(
                peer = self.name(*key),
                "a peer says that this epoch was ended by force"
            ),
            Agreed(change) => tracing::info!(%change, "a change is agreed"),
            Closed(index) => tracing::debug!(commit = index.0, "the epoch has closed"),
            _ => {}
        }
    }

    fn note_ordering(&mut self, note: &Note) {
        let metrics = &self.shared.metrics;
        match *note {
            Note::Skipped(_) => _ = metrics.skipped_anchors.inc(),
            Note::Fetched(_) => _ = metrics.fetched_vertices.inc(),
            Note::Requeued(_) => _ = metrics.requeued_vertices.inc(),
            Note::Rejoined(round) => tracing::info!(round = round.0, "rejoined"),
            Note::Decided(anchor, how) => self.note_commit(anchor, how),
            Note::FellBack(_) => _ = metrics.fallback_waves.inc(),
            Note::CoinReleased { .. } => _ = metrics.coin_shares.inc(),
            Note::SitsOut(node, until) => tracing::debug!(
                author = self.epoch.seat(node).map(|seat| &seat.name),
                until_round = until.0,
                "an author has spoiled a front, and sits out"
            ),
            _ => {}
        }
    }

    fn note_commit(&mut self, anchor: Slot, how: Decision) {
        tracing::debug!(?anchor, ?how, "committed");
        let metrics = &self.shared.metrics;
        let is_front = self.front_round == Some(anchor.round);
        metrics.fronts.inc_by(is_front.into());
        metrics.shortcuts.inc_by((how == Decision::Shortcut).into());
        self.front_round = self.front_round.and(Some(anchor.round.next()));
    }

    /// Upon the state of the machine after the notes so far.
    pub(super) fn note_status(&mut self, status: &ordering::Status) {
        self.front_round = status.roster.as_ref().map(Roster::round);
        if std::mem::replace(&mut self.fallen_back, status.fallen_back) != status.fallen_back {
            let news = match status.fallen_back {
                true => "no front commits, so waves take over",
                false => "back in the fast lane",
            };
            tracing::info!(round = status.round.0, "{news}");
        }
        if let Some(news) = self.catch_up.update(status.catching_up, Instant::now()) {
            tracing::info!(commits = status.next_commit.0, "{news}");
        }
    }

    pub(super) fn note_trace(&mut self, stats: &kith_trace::Stats) {
        if stats.dropped_steps > 2 * self.dropped_steps {
            self.dropped_steps = stats.dropped_steps;
            let cause = stats.last_error.as_deref().unwrap_or("the disk is slow");
            tracing::warn!(stats.dropped_steps, "the trace has a gap: {cause}");
        }
    }
}

#[cfg(test)]
mod tests;
