//! The machine above the `Orderer`: its state, and which rule each event goes to.

use alloc::vec::Vec;
use core::fmt;

use super::change_tally::ChangeTally;
use super::state::{Approvals, Ended, Ending, Entry, Links, Own, Preparations, Step};
use super::{
    Action, Alarm, Control, Epoch, Event, Handover, Job, LogCheck, Message, Outcome, Recipients,
    Setup, Standing, Start, Task,
};
use crate::follow::{self, Follower, UNKNOWN};
use crate::ordering::{self, Orderer};
use crate::proof::PublicKey;
use crate::{CommitIndex, Digest, Fault, Micros};

pub(super) type Actions = Vec<Action>;

/// What is not committed or answered is sent again once in this many ticks.
const RESEND_TICKS: u64 = 10;

/// One node of a network that changes: a voter, a follower, or each in turn.
///
/// # The driver's duties
///
/// Those of an [`Orderer`]'s driver, and these:
///
/// 1. **Know peers by key.** Link with the [`Contacts`](super::Contacts) that it names, among nodes
///    of the same [genesis](Epoch::genesis_digest).
/// 2. **Run its [jobs](Job).** They hold all that needs a secret or a solver.
/// 3. **Keep handovers** for ever, and apart from the log. Answer [`Action::Serve`] and the
///    [questions](super::Question) of others from them and from the commits.
/// 4. **Draw a fresh [nonce](Setup::nonce)** at each start.
/// 5. **Tell a key's first log from any other**, in [`Start::is_first_log`]. After a lost or restored
///    log, set [`Setup::rejoins`] at each start until the node votes.
///
/// ```
/// use std::collections::VecDeque;
/// use kith_core::coin::CoinKind;
/// use kith_core::epochs::{Action, Card, Epoch, Epochs, Event, Keyring, Nonce, Objection, Setup, Start};
/// use kith_core::{ordering::Params, proof::SigningKey, trust::Trust};
///
/// // Each founder draws its key and its nonce at random, and shows only its card.
/// let keys = [1, 2, 3, 4].map(|seed| SigningKey::from_seed(&[seed; 32]));
/// let cards = [0, 1, 2, 3].map(|i| Card::new(format!("n{}", i + 1), "host:1", &keys[i]));
/// let genesis = Epoch::genesis(&Trust::symmetric(4)?.admit()?, &cards, Params::fast_lane())?;
/// let mut nodes = [0, 1, 2, 3].map(|i| {
///     let setup = Setup::new(genesis.clone(), cards[i].key, Nonce([i as u8; 16]));
///     Epochs::new(setup, Start::first_log(genesis.clone()))
/// });
///
/// let mut events = VecDeque::from([0, 1, 2, 3].map(|me| (me, Event::Flush)));
/// while let Some((me, event)) = events.pop_front() {
///     for action in [event, Event::Flush].into_iter().flat_map(|event| nodes[me].step(event)) {
///         match action {
///             Action::Send { to, message } => events.extend(to.keys().map(|key| {
///                 let peer = genesis.holder_of(key).unwrap().index();
///                 (peer, Event::received(cards[me].key, message.encode()))
///             })),
///             Action::Work(job) => {
///                 let keyring = Keyring::new(keys[me].clone());
///                 let outcome = job.run(&keyring, |plan| Objection::by_plain_search(plan.trust()));
///                 events.push_back((me, Event::done(outcome)));
///             }
///             _ => {} // Nothing is lost here, so nobody needs a disk, ticks or serving.
///         }
///     }
/// }
/// assert_eq!(nodes[0].epoch().number(), 1);
/// assert_eq!(nodes[0].epoch().config().coin_kind(), CoinKind::Joint);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg_attr(feature = "unstable", derive(serde::Serialize, serde::Deserialize))]
pub struct Epochs {
    /// Its `latest` and `keys` are kept up to date.
    pub(super) setup: Setup,
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) own: Own,
    pub(super) current: Epoch,
    /// The index of the next commit, and the digest of the one before.
    pub(super) head: (CommitIndex, Digest),
    /// Present if this log holds the node's seat in the current epoch. Until the node votes, it
    /// only adopts what the follower fetches.
    pub(super) orderer: Option<Orderer>,
    pub(super) is_voting: bool,
    pub(super) log_check: LogCheck,
    /// It is read only beside an `Orderer`, which has seen the whole epoch.
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) change_tally: ChangeTally,
    /// Present while the node does not vote, or lacks commits of an epoch that has ended.
    pub(super) follower: Option<Follower>,
    pub(super) sources: Vec<PublicKey>,
    /// The tick before which it fetches nothing, because it has refused a proven commit.
    pub(super) fetches_from: u64,

    /// The handover that ends the current epoch, and the epoch that it opens.
    pub(super) end: Option<(Handover, Epoch)>,
    /// Of the closing commit. The node crosses only afterwards, since no restart would sign it then.
    pub(super) signing: Step<()>,
    pub(super) ending: Ending,
    pub(super) ended: Option<Ended>,
    /// Whether its next question to a source is to bring the last handover again.
    pub(super) wants_signatures: bool,
    /// The epoch whose handover was last asked of a peer, and of the archive.
    pub(super) asked_for: Option<u64>,
    pub(super) recalled: Option<u64>,

    #[cfg_attr(feature = "unstable", serde(with = "super::state::with_keys"))]
    pub(super) approvals: Approvals,
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) preparations: Preparations,
    pub(super) links: Links,
    /// The epochs that the peers were last told of.
    pub(super) announced: (u64, u64),
    pub(super) standing: Option<Standing>,
    pub(super) is_leaving: bool,
    pub(super) alarm: Option<Alarm>,

    pub(super) ticks: u64,
    pub(super) entered_at: u64,
    pub(super) clock: Option<Micros>,
    pub(super) date_ms: Option<u64>,
    pub(super) is_logged: bool,
    is_started: bool,
    /// Whether anything has happened that could leave something to do about a change.
    pub(super) needs_review: bool,
    pub(super) needs_flush: bool,
    /// The actions of the `Orderer`, on their way out.
    pub(super) scratch: Vec<ordering::Action>,
}

impl Epochs {
    /// A node with a new log.
    pub fn new(setup: Setup, start: Start) -> Self {
        let head = Some(start.epoch.config().start()).filter(|head| head.0 >= start.first);
        let mut node = Self::at(setup, start.epoch, head.unwrap_or((start.first, UNKNOWN)));
        node.own.is_key_used = !start.is_first_log || node.setup.rejoins;
        node.own.seeks_renewal = node.setup.rejoins;
        let seat = node.seat_to_take(&node.current);
        node.orderer = node.orderer_for(seat, Vec::new());
        node
    }

    pub(super) fn at(mut setup: Setup, current: Epoch, head: (CommitIndex, Digest)) -> Self {
        if setup.latest.number() <= current.number() {
            setup.latest = current.clone();
        }
        Self {
            announced: (current.number(), setup.latest.number()),
            setup,
            own: Own::default(),
            change_tally: ChangeTally::new(&current),
            current,
            head,
            orderer: None,
            is_voting: false,
            log_check: LogCheck::Passed,
            follower: None,
            sources: Vec::new(),
            fetches_from: 0,
            end: None,
            signing: Step::Due,
            ending: Ending::default(),
            ended: None,
            wants_signatures: false,
            asked_for: None,
            recalled: None,
            approvals: Approvals::default(),
            preparations: Preparations::default(),
            links: Links::default(),
            standing: None,
            is_leaving: false,
            alarm: None,
            ticks: 0,
            entered_at: 0,
            clock: None,
            date_ms: None,
            is_logged: false,
            is_started: false,
            needs_review: true,
            needs_flush: false,
            scratch: Vec::new(),
        }
    }

    /// What it would be started from now.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The epoch whose commits it is making.
    pub fn epoch(&self) -> &Epoch {
        &self.current
    }

    /// The index of its next commit.
    pub fn next_commit(&self) -> CommitIndex {
        self.head.0
    }

    /// The `Orderer` of that epoch, while the node votes.
    pub fn orderer(&self) -> Option<&Orderer> {
        self.orderer.as_ref().filter(|_| self.is_voting)
    }

    /// Takes in one event, and returns what to do.
    pub fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        self.step_into(event, &mut actions);
        actions
    }

    /// Like [`step`](Self::step), but appends to `out`.
    pub fn step_into(&mut self, event: Event, out: &mut Vec<Action>) {
        if !core::mem::replace(&mut self.is_started, true) {
            if let Event::Checked(pending @ LogCheck::Pending) = event {
                self.log_check = pending;
            }
            self.start(out);
        }
        match event {
            Event::Submit(transaction) => self.upon_submit(transaction, out),
            Event::Message {
                from,
                message: Message::Ordering(epoch, message),
            } => {
                self.upon_ordering(from, epoch, message, out);
            }
            Event::Message {
                from,
                message: Message::Control(control),
            } => {
                // A false signature is cheap to send and costly to check.
                if !self.links.heard(from, self.ticks).has_wasted_a_check
                    && let Err(fault) = self.upon_control(from, *control, out)
                {
                    self.links.heard(from, self.ticks).has_wasted_a_check = true;
                    out.push(Action::Blame { peer: from, fault });
                }
            }
            Event::Garbled(peer) => out.push(Action::Blame {
                peer,
                fault: Fault::Malformed,
            }),
            Event::Connected { peer, .. } => self.upon_connected(peer, out),
            Event::Flush => {
                self.needs_flush = true;
                self.settle(out);
            }
            Event::Tick => self.upon_tick(out),
            Event::Time(reading) => {
                self.clock = Some(reading);
                self.order(ordering::Event::Time(reading), out);
            }
            Event::Date(date_ms) => {
                self.date_ms = Some(date_ms);
                self.order(ordering::Event::Date(date_ms), out);
            }
            Event::Wish(wish) => self.upon_wish(*wish, out),
            Event::Withdraw(digest) => self.upon_withdrawal(digest, out),
            Event::Done(outcome) => self.upon_outcome(*outcome, out),
            Event::Checked(check) => self.upon_log_check(check, out),
            Event::Recalled(handover) => self.upon_recalled(*handover),
            Event::Answered(source, answer) => self.upon_answer(source, *answer, out),
            Event::Unanswered { source, is_garbled } => {
                self.upon_no_answer(source, is_garbled, out)
            }
        }
    }

    fn start(&mut self, out: &mut Actions) {
        if !core::mem::replace(&mut self.is_logged, true) {
            out.extend(self.snapshot().into_iter().map(Action::Store));
        }
        self.setup.rejoins |= self.own.suspension.is_old;
        if self.setup.rejoins {
            self.suspend(out);
        }
        self.heed_forgotten(out);
        self.apply_barrier(out);
        self.review(out);
        // Only a node that is resumed knows them already.
        self.tell_clocks(out);
    }

    fn upon_control(
        &mut self,
        from: PublicKey,
        control: Control,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        match control {
            Control::At {
                current,
                latest,
                wants_reply,
            } => self.upon_at(from, (current, latest), wants_reply, out),
            Control::AskHandover(epoch) => self.upon_ask_handover(from, epoch, out),
            Control::Handover(handover) => {
                self.upon_handover(from, handover, out)?;
                self.ask_for_more(from, out);
            }
            Control::Signed {
                epoch,
                index,
                digest,
                signature,
            } => {
                return self.upon_signed(from, (epoch, index, digest), signature, out);
            }
            Control::Request(request) => return self.upon_request(from, request),
            Control::Invite { epoch, body, since } => {
                self.upon_invite(from, epoch, &body, since, out)
            }
            Control::Consent(consent) => return self.upon_consent(consent),
            Control::Deal(agreement, dealing) => self.upon_deal(from, agreement, dealing, out),
            Control::Receipt(agreement, holder, signature) => {
                return self.upon_receipt(agreement, holder, signature);
            }
        }
        Ok(())
    }

    fn upon_outcome(&mut self, outcome: Outcome, out: &mut Actions) {
        self.needs_review = true;
        match outcome {
            Outcome::Checked(change, verdict) => self.upon_checked(change, verdict, out),
            Outcome::Requested(request) => self.upon_own_request(request),
            Outcome::Consented(consent) => self.upon_own_consent(consent, out),
            Outcome::Dealt(agreement, dealing) => self.upon_dealt(agreement, dealing, out),
            Outcome::Received(agreement, dealer, receipt) => {
                self.upon_received(agreement, dealer, receipt, out)
            }
            Outcome::Published(agreement, late, shares) => {
                self.upon_published(agreement, &late, shares, out)
            }
            Outcome::Signed(epoch, node, statement, signature) => {
                self.upon_own_signature(epoch, node, statement, signature, out);
            }
            Outcome::Unsealed(epoch, sealed) => self.upon_unsealed(epoch, sealed),
            Outcome::Unsigned(epoch) => self.stop_signing(epoch),
            Outcome::Lacking => {}
        }
    }

    fn upon_tick(&mut self, out: &mut Actions) {
        self.ticks += 1;
        self.order(ordering::Event::Tick, out);
        self.step_follower(follow::Event::Tick, out);
        self.ask_claimants(out);
        self.gather_signatures(out);
        if self.ticks.is_multiple_of(RESEND_TICKS) {
            self.recalled = None;
            self.resend_signature(out);
            self.resend_request(out);
            self.resend_invitations(out);
            self.resend_deals(out);
            self.ask_who_has_crossed(out);
            self.needs_review = true;
        }
        self.needs_review |=
            !self.approvals.requests.is_empty() || !self.preparations.each.is_empty();
        self.settle(out);
    }

    fn settle(&mut self, out: &mut Actions) {
        self.read_notices(out);
        loop {
            if self.try_cross(out) || self.needs_review {
                self.review(out);
            } else if core::mem::take(&mut self.needs_flush) {
                self.order(ordering::Event::Flush, out);
                self.read_notices(out);
            } else {
                return;
            }
        }
    }

    /// Does whatever the state now calls for. Each rule looks at levels, not at edges, so a restart,
    /// a lost message and a vertex under the horizon all need no rule of their own.
    pub(super) fn review(&mut self, out: &mut Actions) {
        self.needs_review = false;
        self.review_plan(out);
        self.try_hand_over(out);
        self.review_wishes(out);
        self.review_approvals(out);
        self.review_contacts(out);
        self.review_role(out);
        self.review_agreements(out);
        self.review_dealings(out);
        self.post_notices();
        self.review_standing(out);
        self.announce(out);
    }

    pub(super) fn latest(&self) -> &Epoch {
        &self.setup.latest
    }

    /// Whether the current epoch is not known to have ended.
    pub(crate) fn is_in_latest(&self) -> bool {
        self.current.number() == self.latest().number()
    }

    pub(super) fn store_own(&self, out: &mut Actions) {
        out.push(Action::Store(Entry::Own(self.own.clone()).record()));
    }
}

pub(super) fn tell(peer: PublicKey, control: Control, out: &mut Actions) {
    out.push(Action::Send {
        to: Recipients::Key(peer),
        message: control.into(),
    });
}

pub(super) fn work(epoch: &Epoch, task: Task, out: &mut Actions) {
    let epoch = epoch.clone();
    out.push(Action::Work(Job { epoch, task }.into()));
}

impl fmt::Debug for Epochs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Epochs")
            .field("epoch", &self.current)
            .field("head", &self.head)
            .field("standing", &self.standing)
            .finish_non_exhaustive()
    }
}
