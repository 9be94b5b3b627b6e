//! When a voter signs its commits.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::proof::{MILESTONE_COMMITS, milestone};
use crate::replica::outbox::Outbox;
use crate::replica::{Note, millis};
use crate::{CommitIndex, Micros};

/// The least time between two signatures of the latest commit: while someone wants them, when the
/// node is at rest, and otherwise. Milestones wait only for the first.
const HASTY_PAUSE: u64 = millis(20);
const RESTING_PAUSE: u64 = millis(100);
const BUSY_PAUSE: u64 = millis(950);
/// A node that catches up signs only the last so many milestones unasked.
const MAX_MILESTONES: u64 = 16;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Signer {
    /// The first commit that no signature covers.
    unsigned: CommitIndex,
    /// When it last signed the latest commit.
    signed_at: Option<Micros>,
    /// When the next job may begin, once the last has ended.
    ready_at: Micros,
    is_busy: bool,
    is_failing: bool,
    /// Until when someone wants fresh signatures.
    pub(super) haste_until: Micros,
    /// The next commit, if the node had nothing to wait for at the last status.
    pub(super) resting_at: Option<CommitIndex>,
}

impl Signer {
    /// For a node whose durable commits end before `next`. It signs the last again for its peers.
    pub(super) fn start(&mut self, next: CommitIndex) {
        self.unsigned = next.minus(1);
    }

    /// The commits to sign now, if any.
    pub(super) fn due(&mut self, next: CommitIndex, out: &mut Outbox) -> Option<Vec<CommitIndex>> {
        if self.is_busy || self.unsigned >= next || !out.has_come(self.ready_at) {
            return None;
        }
        let pause = if out.now < self.haste_until {
            0
        } else if self.resting_at == Some(next) {
            RESTING_PAUSE
        } else {
            BUSY_PAUSE
        };
        let (latest, is_due) = (
            next.minus(1),
            self.signed_at
                .is_none_or(|then| out.has_come(then.plus(pause))),
        );
        let first = milestone(
            self.unsigned
                .max(latest.minus(MAX_MILESTONES * MILESTONE_COMMITS)),
        );
        let mut due = Vec::from_iter(
            first
                .through(latest)
                .filter(|&index| index == milestone(index)),
        );
        if is_due {
            due.extend((latest != milestone(latest)).then_some(latest));
            self.signed_at = Some(out.now);
        }
        self.is_busy = !due.is_empty();
        self.is_busy.then_some(due)
    }

    /// `last` is the last commit that was due, unless the signer has failed.
    pub(super) fn upon_signed(&mut self, last: Option<CommitIndex>, out: &mut Outbox) {
        if !core::mem::replace(&mut self.is_failing, last.is_none()) && last.is_none() {
            out.note(Note::SignerFailed);
        }
        self.unsigned = last.map_or(self.unsigned, CommitIndex::next);
        self.ready_at = out.now.plus(last.map_or(BUSY_PAUSE, |_| HASTY_PAUSE));
        self.is_busy = false;
    }
}
