//! What the machine has to say, as log lines and counts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::Round;
use kith_core::ordering::{self, Action, Note};

use super::Shared;

/// A node that waits this long in one round says for whom, and again each time the wait doubles.
const FIRST_COMPLAINT: Duration = Duration::from_secs(10);

pub(super) struct Journal {
    shared: Arc<Shared>,
    catching_up: bool,
    round: Round,
    waiting_since: Instant,
    next_complaint: Duration,
    dropped_steps: u64,
}

impl Journal {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            catching_up: false,
            round: Round(0),
            waiting_since: Instant::now(),
            next_complaint: FIRST_COMPLAINT,
            dropped_steps: 0,
        }
    }

    pub(super) fn note(&self, action: &Action) {
        let metrics = &self.shared.metrics;
        match action {
            Action::Blame { peer, fault } => {
                let count = metrics.faults[peer.index()].inc() + 1;
                // A faulty peer must not be able to fill the disk with log lines.
                if count.is_power_of_two() {
                    let peer = self.shared.network.name(*peer);
                    tracing::warn!(peer, count, "a peer {fault}");
                }
            }
            Action::Alarm(alarm) => tracing::error!("{alarm}"),
            Action::Note(Note::Skipped(_)) => _ = metrics.skipped_anchors.inc(),
            Action::Note(Note::Fetched(_)) => _ = metrics.fetched_vertices.inc(),
            Action::Note(Note::Requeued(_)) => _ = metrics.requeued_vertices.inc(),
            Action::Note(Note::Rejoined(round)) => tracing::info!(round = round.0, "rejoined"),
            Action::Note(Note::Decided(anchor, how)) => tracing::debug!(?anchor, ?how, "committed"),
            _ => {}
        }
    }

    pub(super) fn note_progress(&mut self, status: &ordering::Status) {
        if std::mem::replace(&mut self.catching_up, status.catching_up) != status.catching_up {
            let news = ["caught up", "catching up"][usize::from(status.catching_up)];
            tracing::info!(commits = status.next_commit.0, "{news}");
        }
        if status.waiting.is_none() || status.catching_up || status.round != self.round {
            self.round = status.round;
            (self.waiting_since, self.next_complaint) = (Instant::now(), FIRST_COMPLAINT);
        } else if self.waiting_since.elapsed() >= self.next_complaint
            && let Some(waiting) = self.shared.status().ordering.waiting
        {
            let trust = self.shared.network.config().trust();
            tracing::warn!(
                "waiting {} s for {}: {} would complete a quorum",
                self.next_complaint.as_secs(),
                waiting.need,
                trust.names(&waiting.completion).join(", "),
            );
            self.next_complaint *= 2;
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
