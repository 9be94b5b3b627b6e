//! Telling the operator what part the node has, and whom a change waits for.

use alloc::string::String;
use alloc::vec::Vec;
use core::cmp::Reverse;

use crate::epochs::change::names;
use crate::epochs::machine::Actions;
use crate::epochs::{
    Action, Alarm, ChangeRequest, Epochs, LogCheck, Note, Pending, Stage, Standing, Status,
};
use crate::follow::Follower;
use crate::ordering::{self, Orderer};
use crate::proof::PublicKey;
use crate::trust::Trust;
use crate::{Digest, NodeSet};

const MAX_REPORTED_CHANGES: usize = 64;

impl Epochs {
    /// The node's state, for its operator. It looks at every node, so ask about once a tick.
    pub fn status(&self) -> Status {
        let follower = self.follower.as_ref();
        let mut ordering = self
            .orderer()
            .map_or_else(|| self.status_as_follower(), Orderer::status);
        ordering.alarm = ordering.alarm.or(follower.and_then(|it| it.alarm));
        let source = follower.and_then(|it| self.sources.get(usize::from(it.source()?.0)));
        Status {
            epoch: self.current.clone(),
            latest: self.latest().clone(),
            node: self
                .setup
                .seat_in(self.current.validator_set())
                .map(|(node, _)| node),
            standing: self.find_standing(),
            source: source.copied(),
            alarm: self.alarm.or(ordering.alarm.map(Alarm::Ordering)),
            ordering,
            changes: self.pending(),
            spent_keys: self.spent_keys(),
            wishes: self
                .own
                .wishes
                .iter()
                .map(|held| (held.wish.clone(), self.change_of(held)))
                .collect(),
        }
    }

    /// A node that follows has no rounds, and only one with a seat has a queue.
    fn status_as_follower(&self) -> ordering::Status {
        let seated = self.orderer.as_ref().map(Orderer::status);
        let mut seated = seated.unwrap_or_default();
        // Only one that waits for its peers' word must show which of them it lacks.
        if !self.is_held() {
            seated.peers.clear();
        }
        let is_lagging = self.follower.as_ref().is_some_and(Follower::is_catching_up);
        ordering::Status {
            next_commit: self.head.0,
            first_unstable: self.head.0,
            catching_up: is_lagging || !self.is_in_latest(),
            queued_transactions: seated.queued_transactions,
            queued_bytes: seated.queued_bytes,
            alarm: seated.alarm,
            peers: seated.peers,
            ..ordering::Status::default()
        }
    }

    pub(crate) fn review_standing(&mut self, out: &mut Actions) {
        let standing = self.find_standing();
        if self.standing.replace(standing) != Some(standing) {
            out.push(Action::Note(Note::Standing(standing)));
        }
    }

    fn find_standing(&self) -> Standing {
        let seat = self.setup.seat_in(self.latest().validator_set());
        let is_approved = |node| self.approves(self.current.validator_set(), node);
        match seat {
            _ if self.is_voting => Standing::Voter,
            Some(_) if self.own.suspension.is_frozen() => Standing::Frozen,
            Some(_) if self.log_check == LogCheck::Twin => Standing::Displaced,
            Some(_) if !self.is_in_latest() => Standing::Behind,
            Some(_) if self.is_held() => Standing::Checking,
            Some((node, _)) if self.orderer.is_some() && !self.setup.rejoins => {
                if is_approved(node) {
                    Standing::Voter
                } else {
                    Standing::Unapproved
                }
            }
            Some(_) if self.wants_renewal() || self.setup.rejoins => Standing::Renewing,
            Some(_) => Standing::Displaced,
            None if self.forced_next().is_some() => Standing::Frozen,
            None if !self.is_named() => Standing::Follower,
            None if self.standing == Some(Standing::Left) => Standing::Left,
            // It must have crossed too, or it would not have returned its transactions.
            None if self.orderer.is_none() && self.has_network_crossed() => Standing::Left,
            None => Standing::Leaving,
        }
    }

    /// Those who have crossed hold the commits and the handover, and need nothing of the epoch before.
    fn has_network_crossed(&self) -> bool {
        let latest = self.latest();
        let has_crossed = |key| match self.links.get(key) {
            _ if self.setup.keys.contains(&key) => self.is_in_latest(),
            link => link.is_some_and(|link| link.current >= latest.number()),
        };
        let crossed = latest.seats().filter(|(_, seat)| has_crossed(seat.key));
        let crossed = crossed.map(|(node, _)| node).collect();
        latest.trust().holds_self_sufficient(&crossed)
    }

    fn spent_keys(&self) -> Vec<PublicKey> {
        let Some((_, present)) = self.setup.holder_in(self.latest().validator_set()) else {
            return Vec::new();
        };
        let is_wanted = |key| {
            let mut wishes = self.own.wishes.iter();
            wishes.any(
                |held| matches!(&held.wish, ChangeRequest::Change(own) if own.key == Some(key)),
            )
        };
        let has_commits = self.head.0 > self.current.first_commit();
        let older = self.setup.keys.iter().take_while(|&&key| key != present);
        older
            .copied()
            .filter(|&key| !is_wanted(key))
            .filter(|_| self.is_in_latest() && (has_commits || self.has_network_crossed()))
            .collect()
    }

    fn pending(&self) -> Vec<Pending> {
        if let Some(next) = self.forced_next() {
            let signers = self.ending.signatures.keys().copied().collect();
            return alloc::vec![Pending {
                digest: next.digest(),
                approvers: Vec::new(),
                stage: Stage::Signatures,
                missing: names(
                    self.latest().trust(),
                    &self.survivors(next).difference(&signers)
                ),
                body: bytes::Bytes::new(),
            }];
        } else if !self.reads_notices() {
            let invited = self
                .preparations
                .invited
                .iter()
                .map(|(digest, agreement)| Pending {
                    digest: *digest,
                    approvers: Vec::new(),
                    stage: Stage::Consents,
                    missing: Vec::new(),
                    body: agreement.plan.change().encode(),
                });
            return invited.take(MAX_REPORTED_CHANGES).collect();
        }
        let mut changes: Vec<_> = self.change_tally.bodies().iter().collect();
        changes.sort_by_cached_key(|&(&digest, _)| {
            (
                self.change_tally.agreed(digest).is_none(),
                Reverse(self.change_tally.approvers(digest).len()),
            )
        });
        let describe = |(&digest, body): (&Digest, &bytes::Bytes)| {
            let approvers = self.change_tally.approvers(digest);
            let (stage, missing) = self.lacks(digest, &approvers);
            Pending {
                digest,
                approvers: names(self.current.trust(), &approvers),
                stage,
                missing,
                body: body.clone(),
            }
        };
        changes
            .into_iter()
            .take(MAX_REPORTED_CHANGES)
            .map(describe)
            .collect()
    }

    fn lacks(&self, change: Digest, approvers: &NodeSet) -> (Stage, Vec<String>) {
        let absent =
            |trust: &Trust, present: &NodeSet| names(trust, &trust.top_tier().difference(present));
        let trust = self.current.trust();
        match self.change_tally.agreed(change) {
            None => (Stage::Approvals, absent(trust, approvers)),
            Some((agreement, _)) if !self.awaited_newcomers(agreement).is_empty() => (
                Stage::Consents,
                names(agreement.plan.trust(), &self.awaited_newcomers(agreement)),
            ),
            Some((agreement, progress)) if progress.lacks_consent(&agreement.plan) => (
                Stage::Consents,
                absent(agreement.plan.trust(), &progress.consenting()),
            ),
            Some((agreement, progress)) if progress.lacks_key(&self.current, &agreement.plan) => {
                (Stage::Dealings, absent(trust, &progress.tally.dealers()))
            }
            Some(_) => (
                Stage::Signatures,
                absent(trust, &self.ending.signatures.keys().copied().collect()),
            ),
        }
    }
}
