//! The check at each start that this log is its node's latest, and the watch for a twin or a fork.
//!
//! A node signs only durable commits. So its own signature of a commit that its log lacks proves the
//! log old, and no liar can forge that. A kernel's word that it has made a later vertex is proof too.

mod witness;

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(super) use self::witness::{Testimony, Witness};
use super::links::Links;
use super::outbox::Outbox;
use super::{Trouble, millis};
use crate::epochs::{Epochs, LogCheck, Nonce};
use crate::ordering::Alarm;
use crate::proof::PublicKey;
use crate::{CommitIndex, Micros, NodeId, NodeSet};

/// How long it waits for the voters beyond its quorum, and then for a twin to show itself.
const PATIENCE: u64 = millis(2000);
/// A node that does not vote asks again this often.
const ASK_PAUSE: u64 = millis(500);
/// Word of a twin counts for this long.
const TWIN_MEMORY: u64 = millis(10_000);

#[derive(Serialize, Deserialize)]
pub(super) struct LogChecker {
    /// As `Epochs` was last told.
    pub(super) verdict: LogCheck,
    /// Whether the operator has started the node with a rejoin, and so wants it to take the seat.
    was_told_to_rejoin: bool,
    /// That of its start. `Epochs` draws another when the log proves old.
    nonce: Nonce,
    has_voted: bool,
    /// The node's next commit at its start.
    first_needed: CommitIndex,
    /// Of the latest epoch, once the node is there and has a seat.
    inquiry: Option<Inquiry>,
}

#[derive(Default, Serialize, Deserialize)]
struct Inquiry {
    epoch: u64,
    me: Option<NodeId>,
    since: Micros,
    next_ask: Micros,
    /// The numbers of its first and its last request. A response to any other may be outdated.
    requests: Option<(u64, u64)>,
    /// Each with when it came.
    answers: BTreeMap<NodeId, (Testimony, Micros)>,
    has_news: bool,
    claimants: NodeSet,
    has_proof: bool,
    /// Since when the log is known to be old, and enough peers have been heard.
    old_since: Option<Micros>,
    /// Those whose signatures do not hold for this node's commits, and the last such commit.
    dissenters: (NodeSet, CommitIndex),
}

impl Inquiry {
    fn ask(&mut self, peer: PublicKey, (nonce, votes): (Nonce, bool), out: &mut Outbox) {
        let number = out.request(peer, Testimony::request(nonce, votes));
        self.requests.get_or_insert((number, number)).1 = number;
    }

    fn who(&self, test: impl Fn(&Testimony, Micros) -> bool) -> NodeSet {
        let passing = self
            .answers
            .iter()
            .filter(|(_, (said, at))| test(said, *at));
        passing.map(|(&peer, _)| peer).collect()
    }

    fn heard(&self) -> NodeSet {
        self.answers.keys().copied().chain(self.me).collect()
    }

    fn is_needed(&self, node: &Epochs) -> bool {
        let voting = self.who(|said, _| !said.is_suspended);
        !node.epoch().trust().holds_self_sufficient(&voting)
    }
}

impl LogChecker {
    pub(super) fn new(node: &Epochs) -> Self {
        let was_told_to_rejoin = node.setup().rejoins;
        Self {
            // A rejoin suspends the vote by itself.
            verdict: if was_told_to_rejoin {
                LogCheck::Passed
            } else {
                LogCheck::Pending
            },
            was_told_to_rejoin,
            nonce: node.setup().nonce,
            has_voted: false,
            first_needed: node.next_commit(),
            inquiry: None,
        }
    }

    /// A node that votes asks too, for late proof, and so that its peers can tell two copies apart.
    pub(super) fn upon_link_up(&mut self, peer: PublicKey, node: &Epochs, out: &mut Outbox) {
        if let Some(inquiry) = self.inquiry.as_mut().filter(|inquiry| inquiry.me.is_some())
            && node.epoch().holder_of(peer).is_some()
        {
            inquiry.ask(peer, (self.nonce, node.orderer().is_some()), out);
        }
    }

    pub(super) fn upon_testimony(
        &mut self,
        (from, number): (PublicKey, u64),
        said: Testimony,
        node: &Epochs,
        now: Micros,
    ) {
        // A peer that knows a later epoch will bring its handover, and says nothing about this one.
        let is_current = |inquiry: &&mut Inquiry| {
            inquiry.epoch == node.epoch().number() && said.epoch <= inquiry.epoch
        };
        if let Some(inquiry) = self.inquiry.as_mut().filter(is_current)
            && let Some((first, last)) = inquiry.requests
            && number.wrapping_sub(first) <= last.wrapping_sub(first)
            && let Some(peer) = node.epoch().holder_of(from)
            && let Some(own) = inquiry.me.and_then(|me| node.epoch().seat(me))
        {
            let claim = said
                .signature
                .filter(|(statement, _)| node.cannot_have_signed(statement, self.first_needed));
            // A false one is cheap to send and costly to check, and no correct peer sends one.
            if let Some((statement, signature)) = claim.filter(|_| inquiry.claimants.insert(peer)) {
                inquiry.has_proof |= own.key.has_stated(&statement, signature);
            }
            inquiry.answers.insert(peer, (said, now));
            inquiry.has_news = true;
        }
    }

    pub(super) fn upon_false_signature(
        &mut self,
        peer: PublicKey,
        index: CommitIndex,
        node: &Epochs,
    ) {
        if let Some((inquiry, peer)) = self.inquiry.as_mut().zip(node.epoch().holder_of(peer)) {
            inquiry.dissenters.0.insert(peer);
            (inquiry.dissenters.1, inquiry.has_news) = (index, true);
        }
    }

    /// What to tell `Epochs` now, if anything. Call it again after that.
    pub(super) fn review(
        &mut self,
        node: &Epochs,
        links: &Links,
        out: &mut Outbox,
    ) -> Option<LogCheck> {
        let (epoch, is_voting) = (node.epoch(), node.orderer().is_some());
        self.has_voted |= is_voting;
        self.inquiry
            .take_if(|inquiry| inquiry.epoch != node.setup().latest.number());
        if !node.is_in_latest() || matches!(self.verdict, LogCheck::Twin | LogCheck::Forked(_)) {
            return None;
        }
        let inquiry = self.inquiry.get_or_insert_with(|| Inquiry {
            epoch: epoch.number(),
            me: node
                .setup()
                .seat_in(epoch.validator_set())
                .map(|(me, _)| me),
            since: out.now,
            has_news: true,
            ..Inquiry::default()
        });
        let me = inquiry.me?;
        if !core::mem::take(&mut inquiry.has_news) && is_voting {
            return None;
        } else if !is_voting && out.has_come(inquiry.next_ask) {
            inquiry.next_ask = out.now.plus(ASK_PAUSE);
            let seated = links
                .connected()
                .filter(|&key| epoch.holder_of(key).is_some());
            seated.for_each(|peer| inquiry.ask(peer, (self.nonce, false), out));
        }
        let next = self.judge(node, me, out)?;
        if !matches!(next, LogCheck::Old | LogCheck::Needed) {
            (core::mem::replace(&mut self.verdict, next) != next).then_some(())?;
        }
        Some(next)
    }

    fn judge(&mut self, node: &Epochs, me: NodeId, out: &mut Outbox) -> Option<LogCheck> {
        let (inquiry, epoch, now) = (self.inquiry.as_mut()?, node.epoch(), out.now);
        let (formula, is_voting) = (epoch.trust().formula(me), node.orderer().is_some());
        if formula.is_kernel(&inquiry.dissenters.0) {
            return Some(LogCheck::Forked(inquiry.dissenters.1));
        }

        let round = node.seated().map(|orderer| orderer.round_of(me));
        let ahead = inquiry.who(|said, _| {
            said.epoch == epoch.number() && round.is_some_and(|own| said.round > own)
        });
        // One that has lost its seat while it ran has a successor, which it must not displace in turn.
        let has_lost_seat = node.is_displaced() && !self.has_voted;
        if !node.is_old() && (inquiry.has_proof || formula.is_kernel(&ahead) || has_lost_seat) {
            return Some(LogCheck::Old);
        }

        // Of two copies that both vote, the later one yields.
        let with_twin = inquiry.who(|said, at| {
            now < at.plus(TWIN_MEMORY)
                && said
                    .twin_is_older
                    .is_some_and(|is_older| is_older || !is_voting)
        });
        let has_won_seat = epoch.seat(me)?.instance == Some(node.setup().nonce);
        if formula.is_kernel(&with_twin) && !(self.was_told_to_rejoin || has_won_seat) {
            return Some(LogCheck::Twin);
        }

        let heard = inquiry.heard();
        let has_heard_all = heard == *epoch.trust().nodes();
        let has_heard = formula.is_quorum(&heard)
            && (has_heard_all || out.has_come(inquiry.since.plus(PATIENCE)));
        if node.is_old() && !self.was_told_to_rejoin {
            let since = has_heard.then(|| *inquiry.old_since.get_or_insert(now));
            // A twin takes its links away at times, so silence proves nothing.
            let is_alone = since.is_some_and(|since| {
                let lately = inquiry.who(|_, at| at >= since.plus(PATIENCE - ASK_PAUSE));
                out.has_come(since.plus(PATIENCE))
                    && formula.is_quorum(&lately.union(&NodeSet::of(me)))
            });
            Some(if is_alone {
                LogCheck::Passed
            } else {
                LogCheck::Pending
            })
        } else if node.setup().rejoins {
            let may_vote = round.is_some() && !node.is_old() && has_heard_all;
            (may_vote && inquiry.is_needed(node)).then_some(LogCheck::Needed)
        } else {
            (has_heard || is_voting).then_some(LogCheck::Passed)
        }
    }

    /// What the answers show to be wrong, beyond what `Epochs` knows.
    pub(super) fn trouble(&self, node: &Epochs) -> Option<Trouble> {
        let inquiry = self
            .inquiry
            .as_ref()
            .filter(|inquiry| inquiry.epoch == node.epoch().number())?;
        let (formula, needed) = (
            node.epoch().trust().formula(inquiry.me?),
            node.next_commit(),
        );
        let first_kept = inquiry.answers.values().map(|(said, _)| said.first_kept);
        let first_kept = first_kept
            .filter(|&first| first > needed && needed == self.first_needed)
            .min();
        // A liar can be the first to answer, so it takes a kernel's word.
        let kernel_keeps =
            |keeps| formula.is_kernel(&inquiry.who(|said, _| (said.first_kept <= needed) == keeps));
        if let Some(first_kept) = first_kept.filter(|_| kernel_keeps(false) && !kernel_keeps(true))
        {
            Some(Trouble::Alarm(Alarm::BehindRetention {
                needed,
                first_kept,
            }))
        } else {
            let has_heard = formula.is_quorum(&inquiry.heard());
            (node.is_old() && has_heard && inquiry.is_needed(node)).then_some(Trouble::OldLog)
        }
    }
}
