//! The ordering machine: its state, and which rule each event goes to.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;
use core::mem::discriminant;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::api::Question;
use super::catch_up::CatchUp;
use super::limits::MAX_VOTES;
use super::state::{
    Barrier, Board, Chain, Clock, Dag, Dates, Lack, Lag, Pace, Parked, Peers, Queue, SyncTimer,
    Timeout, Waves,
};
use super::{Action, Alarm, Event, Message, Progress, Record, Roster, Schedule, Setup, Vote};
use crate::trust::Trust;
use crate::{CommitIndex, Fault, NodeId, NodeSet, Round, Slot, Wave};

pub(super) type Actions = Vec<Action>;

/// One node's part in ordering transactions.
///
/// # The driver's duties
///
/// 1. **Store before you send.** Carry out no action until every [`Action::Store`] before it is
///    durable. If a write fails, stop the node.
/// 2. **Authenticate links.** Messages carry no signatures, so the `from` of an event must be
///    certain, and the peer must have the same [`Config::digest`](super::Config::digest) and
///    [`PROTOCOL_VERSION`](crate::PROTOCOL_VERSION). Links may lose, repeat and reorder messages.
/// 3. **Flush.** Step in all events that are at hand, then [`Event::Flush`]. A node that flushes
///    after every message proposes the moment it has a quorum, and leaves out more than it must.
/// 4. **Tick.** Step in [`Event::Tick`] about every [`TICK_MILLIS`](super::TICK_MILLIS), or more
///    slowly if a round trip takes longer than two of them. For the best speed, also step in
///    [`Event::Time`] before each batch, and heed [`Action::WakeAt`].
/// 5. **Keep commits**, and answer [`Action::Serve`] from them, so that peers can catch up. A crash
///    can come between a commit's record and its [`Action::Commit`], which is not emitted again:
///    [`recover_with_commits`](Self::recover_with_commits) gives back those in the log.
/// 6. **Recover.** Call [`new`](Self::new) once in a node's life, and [`recover`](Self::recover)
///    ever after. A node whose log is lost has forgotten its promises, and must not start again.
///    To keep the log short, replace it by a [`snapshot`](Self::snapshot) now and then, once the
///    commits in it are durable elsewhere.
///
/// ```
/// use std::collections::VecDeque;
/// use kith_core::ordering::{Action, Config, Event, Orderer, Params, Setup};
/// use kith_core::{NodeId, coin, trust::Trust};
///
/// let trust = Trust::symmetric(4)?.admit()?;
/// let (public, secrets) = coin::deal(&trust, &[7; 32]); // Draw the seed at random.
/// let config = Config::new(trust, public, Params::fast_lane())?;
/// let setups = secrets.into_iter().map(|secret| Setup::new(config.clone(), secret));
/// let mut nodes = setups.map(|setup| setup.map(Orderer::new)).collect::<Result<Vec<_>, _>>()?;
///
/// let mut logs = vec![Vec::new(); 4];
/// let mut committed = Vec::new();
/// let mut events = VecDeque::from([(NodeId(0), Event::Submit("pay bob".into()))]);
/// while let Some((me, event)) = events.pop_front() {
///     let node = &mut nodes[me.index()];
///     for action in [event, Event::Flush].into_iter().flat_map(|event| node.step(event)) {
///         match action {
///             Action::Store(record) => logs[me.index()].push(record),
///             Action::Send { to, message } => {
///                 let bytes = message.encode();
///                 events.extend(to.iter().map(|to| (to, Event::received(me, bytes.clone()))));
///             }
///             Action::Commit(commit) => {
///                 committed.extend(commit.transactions().map(|t| t.bytes.to_vec()));
///             }
///             _ => {} // Nothing is lost here, so nobody needs ticks or serving.
///         }
///     }
/// }
/// assert_eq!(committed, [b"pay bob"; 4]);
///
/// let restarted = Orderer::recover(nodes[0].setup().clone(), logs[0].clone())?;
/// assert_eq!(restarted.status().next_commit, nodes[0].status().next_commit);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg_attr(feature = "unstable", derive(Serialize, Deserialize))]
pub struct Orderer {
    pub(super) setup: Setup,
    pub(super) schedule: Schedule,
    pub(super) stage: Stage,
    /// The round of this node's latest vertex.
    pub(super) round: Round,
    pub(super) queue: Queue,
    pub(super) board: Board,
    pub(super) dag: Dag,
    pub(super) waves: Waves,
    pub(super) chain: Chain,
    /// It moves only in the fast lane.
    pub(super) roster: Roster,
    pub(super) dates: Dates,
    /// The date as the driver last told it, if the network keeps time.
    pub(super) date_ms: Option<u64>,
    pub(super) peers: Peers,
    /// Present while this node is catching up.
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) catch_up: Option<Box<CatchUp>>,
    pub(super) lag: Lag,
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) parked: Parked,
    pub(super) clock: Clock,
    pub(super) pace: Pace,
    pub(super) patience: Timeout,
    pub(super) alarm: Option<Alarm>,

    /// Whether a delivery, a commit or a new floor may have made a vertex insertable.
    pub(super) may_grow: bool,
    /// The lowest round in which something has changed that could commit an anchor.
    pub(super) undecided_change: Option<Round>,
    /// Whether one of this node's vertices has fallen under the horizon since it last proposed.
    pub(super) fell_behind: bool,
    /// The first wave whose coin share has not been released since the start.
    pub(super) next_release: Wave,
    pub(super) supplied_shares: BTreeMap<Wave, Bytes>,
    /// Whether its secret is still to come, so that its shares must wait.
    pub(super) awaits_secret: bool,
    /// The ticks since its latest vertex.
    pub(super) ticks_in_round: u64,

    pub(super) unsent: Vec<Vote>,
    /// The number of commits that the peers were last told of.
    pub(super) announced: CommitIndex,
    /// Slots whose vertex is known to exist but is not here.
    pub(super) lacking: BTreeMap<Slot, Lack>,
    /// Authors whose last vertex had to be fetched, and is not waited for again.
    pub(super) withholding: NodeSet,
    pub(super) sync_timer: SyncTimer,
    round_at_last_tick: Round,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Stage {
    New,
    Recovered,
    Running,
}

impl Orderer {
    /// A node that has never run.
    pub fn new(setup: Setup) -> Self {
        let (config, size) = (&setup.config, setup.view.size());
        Self {
            schedule: config.schedule(),
            stage: Stage::New,
            round: Round(0),
            queue: Queue::default(),
            board: Board::default(),
            dag: Dag::new(size, Round(0)),
            waves: Waves::default(),
            chain: Chain::new(config.start(), config.horizon_rounds()),
            roster: Roster::new(&setup.first_front),
            patience: Timeout::default(),
            dates: Dates::after(config.start_time_ms()),
            date_ms: None,
            peers: Peers::new(size),
            catch_up: None,
            lag: Lag::default(),
            parked: Parked::default(),
            clock: Clock::default(),
            pace: Pace::default(),
            alarm: None,
            may_grow: false,
            undecided_change: None,
            fell_behind: false,
            next_release: Wave(0),
            supplied_shares: BTreeMap::new(),
            awaits_secret: false,
            ticks_in_round: 0,
            unsent: Vec::new(),
            announced: config.start().0,
            lacking: BTreeMap::new(),
            withholding: NodeSet::new(),
            sync_timer: SyncTimer::default(),
            round_at_last_tick: Round(0),
            setup,
        }
    }

    /// What this node was built from.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// Who is expected in the next front and who sits out, if the network uses the fast lane.
    pub fn roster(&self) -> Option<&Roster> {
        self.schedule.is_fast_lane().then_some(&self.roster)
    }

    /// Takes in one event, and returns what to do.
    pub fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        self.step_into(event, &mut actions);
        actions
    }

    /// Like [`step`](Self::step), but appends to `actions`.
    pub fn step_into(&mut self, event: Event, actions: &mut Vec<Action>) {
        match core::mem::replace(&mut self.stage, Stage::Running) {
            Stage::New => actions.push(Action::Store(self.checkpoint(0))),
            Stage::Recovered => self.resume(actions),
            Stage::Running => {}
        }
        match event {
            Event::Submit(transaction) => self.upon_submit(transaction, actions),
            Event::Message { from: peer, .. } | Event::Garbled(peer) | Event::Connected(peer)
                if !self.setup.view.peers.contains(peer) => {}
            Event::Message { from, message } => {
                self.upon_contact(from, false);
                if let Err(fault) = self.upon_message(from, message, actions) {
                    actions.push(Action::Blame { peer: from, fault });
                }
            }
            Event::Garbled(peer) => actions.push(Action::Blame {
                peer,
                fault: Fault::Malformed,
            }),
            Event::Connected(peer) => {
                self.upon_contact(peer, true);
                self.ask_for_missed(NodeSet::of(peer), actions);
            }
            Event::Time(reading) => self.clock.tell(reading),
            Event::Date(date_ms) => {
                self.date_ms = self.setup.config.keeps_time().then_some(date_ms)
            }
            Event::Flush => self.upon_flush(actions),
            Event::Tick => self.upon_tick(actions),
        }
        self.supplied_shares.clear();
    }

    fn upon_contact(&mut self, peer: NodeId, new_link: bool) {
        self.peers.get_mut(peer).silent_ticks = 0;
        if let Some(catch_up) = &mut self.catch_up {
            catch_up.upon_contact(peer, new_link);
        }
    }

    fn upon_message(
        &mut self,
        from: NodeId,
        message: Message,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if message.is_overlong() {
            return Err(Fault::Malformed);
        }
        match message {
            Message::Vertex(vertex) => self.upon_vertex(from, vertex, out)?,
            Message::Votes { progress, votes } => self.upon_votes(from, &progress, votes, out)?,
            Message::Coin { wave, share } => self.upon_coin_share(from, wave, &share, out)?,
            Message::Sync {
                progress,
                first,
                delivered,
            } => self.upon_sync(from, &progress, first, &delivered, out),
            Message::Fetch(wanted) => self.upon_fetch(from, &wanted, out),
            Message::Digests { first_kept, .. } => {
                if let Some(catch_up) = &mut self.catch_up {
                    catch_up.upon_first_kept(from, first_kept);
                }
            }
            Message::Summaries(summaries) => {
                if let Some(catch_up) = &mut self.catch_up {
                    catch_up.upon_summaries(from, summaries);
                }
            }
            Message::AskDigests(first) => self.upon_question(from, Question::Digests(first), out),
            Message::AskSummaries(first) => {
                self.upon_question(from, Question::Summaries(first), out)
            }
            Message::AskCommitted(places) => {
                let question = Question::Vertices {
                    places,
                    budget_bytes: self.setup.config.answer_bytes() as u64,
                };
                self.upon_question(from, question, out);
            }
        }
        Ok(())
    }

    fn upon_flush(&mut self, out: &mut Actions) {
        self.catch_up(out);
        loop {
            self.grow_dag(out);
            self.decide(out);
            self.stabilise(out);
            if self.board.barrier == Barrier::Reading {
                break;
            }
            // Proposing before all that is parked has been seen would put transactions in old rounds.
            if self.unpark(out) {
                continue;
            }
            self.propose(out);
            self.release_coin_shares(out);
            if !self.unpark(out) && !self.may_grow && self.undecided_change.is_none() {
                break;
            }
        }
        self.fetch_late(out);
        if self.catch_up.is_none() && self.board.barrier != Barrier::Reading {
            self.parked.clear();
        }
        if !self.unsent.is_empty() || self.announced < self.chain.head().next {
            self.send_unsent(out);
        }
        out.extend(self.clock.take_request().map(Action::WakeAt));
    }

    fn upon_tick(&mut self, out: &mut Actions) {
        self.clock.tick();
        self.ticks_in_round += 1;
        self.board.rate.tick();
        self.fetch_overdue(out);
        self.tick_catch_up();
        let before = core::mem::replace(&mut self.round_at_last_tick, self.round);
        self.peers.start_tick(self.round > before);
        for peer in self.setup.view.peers.clone().iter() {
            self.serve(peer, out);
        }
        self.upon_flush(out);
        self.sync_if_due(out);
    }

    pub(super) fn me(&self) -> NodeId {
        self.setup.view.me
    }

    pub(super) fn trust(&self) -> &Trust {
        self.setup.config.trust()
    }

    pub(super) fn progress(&self) -> Progress {
        let head = self.chain.head();
        Progress {
            round: self.round,
            anchor: head.anchor,
            next: head.next,
            digest: head.digest,
            stable: self.chain.stable.next,
        }
    }

    /// Stores a vote, and sends it with the next batch.
    pub(super) fn cast(&mut self, vote: Vote, out: &mut Actions) {
        out.push(Action::Store(Record::Vote(vote)));
        self.send_later(vote, out);
    }

    pub(super) fn send_later(&mut self, vote: Vote, out: &mut Actions) {
        self.unsent.push(vote);
        if self.unsent.len() >= MAX_VOTES {
            self.send_unsent(out);
        }
    }

    fn send_unsent(&mut self, out: &mut Actions) {
        self.announced = self.chain.head().next;
        let message = Message::Votes {
            progress: self.progress(),
            votes: self.unsent.drain(..).collect(),
        };
        send(self.setup.view.peers.clone(), message, out);
    }

    pub(super) fn raise(&mut self, alarm: Alarm, out: &mut Actions) {
        let is_news = |old| discriminant(&old) != discriminant(&alarm);
        if !self.has_forgotten() && self.alarm.replace(alarm).is_none_or(is_news) {
            out.push(Action::Alarm(alarm));
        }
    }

    pub(crate) fn has_forgotten(&self) -> bool {
        matches!(self.alarm, Some(Alarm::ForgottenVertex(_)))
    }
}

pub(super) fn send(to: NodeSet, message: Message, out: &mut Actions) {
    if !to.is_empty() {
        out.push(Action::Send { to, message });
    }
}

impl fmt::Debug for Orderer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Orderer")
            .field("node", &self.me())
            .field("progress", &self.progress())
            .finish_non_exhaustive()
    }
}
