//! What the machine has to say, as log lines and counts.

use std::sync::Arc;
use std::time::Duration;

use kith_core::ordering::{self, Action, Decision, Note, Roster};
use kith_core::{Fault, NodeId, Round, Slot};

use super::Shared;
use crate::lock;

/// What a fault takes from a peer's time for sending, since finding one can be dear.
const FAULT_PENALTY: Duration = Duration::from_millis(1);

pub(super) struct Journal {
    shared: Arc<Shared>,
    /// The round of the next front, in the fast lane.
    front_round: Option<Round>,
    fallen_back: bool,
    catching_up: bool,
    dropped_steps: u64,
}

impl Journal {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let front_round = lock(&shared.report)
            .ordering
            .roster
            .as_ref()
            .map(Roster::round);
        Self {
            front_round,
            fallen_back: false,
            shared,
            catching_up: false,
            dropped_steps: 0,
        }
    }

    pub(super) fn note(&mut self, action: &Action) {
        let metrics = &self.shared.metrics;
        match action {
            Action::Blame { peer, fault } => self.blame(*peer, *fault),
            Action::Alarm(alarm) => tracing::error!("{alarm}"),
            Action::Note(Note::Skipped(_)) => _ = metrics.skipped_anchors.inc(),
            Action::Note(Note::Fetched(_)) => _ = metrics.fetched_vertices.inc(),
            Action::Note(Note::Requeued(_)) => _ = metrics.requeued_vertices.inc(),
            Action::Note(Note::Rejoined(round)) => tracing::info!(round = round.0, "rejoined"),
            Action::Note(Note::Decided(anchor, how)) => self.note_commit(*anchor, *how),
            Action::Note(Note::FellBack(_)) => _ = metrics.fallback_waves.inc(),
            Action::Note(Note::CoinReleased { .. }) => _ = metrics.coin_shares.inc(),
            Action::Note(Note::SitsOut(node, until)) => {
                let (author, until_round) = (self.shared.network.name(*node), until.0);
                tracing::debug!(
                    author,
                    until_round,
                    "an author has spoiled a front, and sits out"
                );
            }
            _ => {}
        }
    }

    fn note_commit(&mut self, anchor: Slot, how: Decision) {
        tracing::debug!(?anchor, ?how, "committed");
        let metrics = &self.shared.metrics;
        metrics
            .fronts
            .inc_by((self.front_round == Some(anchor.round)).into());
        metrics.shortcuts.inc_by((how == Decision::Shortcut).into());
        self.front_round = self.front_round.and(Some(anchor.round.next()));
    }

    fn blame(&self, peer: NodeId, fault: Fault) {
        self.shared.transport.charge(peer, FAULT_PENALTY);
        let mut faults = lock(&self.shared.faults);
        let count = *(faults.entry((peer, fault)).and_modify(|count| *count += 1)).or_insert(1);
        drop(faults);
        // A faulty peer must not be able to fill the disk with log lines.
        if count.is_power_of_two() {
            let peer = self.shared.network.name(peer);
            tracing::warn!(peer, count, "a peer {fault}");
        }
    }

    pub(super) fn note_progress(&mut self, status: &ordering::Status) {
        if std::mem::replace(&mut self.fallen_back, status.fallen_back) != status.fallen_back {
            let news = [
                "back in the fast lane",
                "no front commits, so waves take over",
            ];
            tracing::info!(
                round = status.round.0,
                "{}",
                news[usize::from(status.fallen_back)]
            );
        }
        if std::mem::replace(&mut self.catching_up, status.catching_up) != status.catching_up {
            let news = ["caught up", "catching up"][usize::from(status.catching_up)];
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
