//! The follower's machine.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::question::MAX_PROOF_BYTES;
use super::sources::{PERIOD_TICKS, Sources};
use super::surplus::Surplus;
use super::trail::{Page, Trail};
use super::{Action, Answer, Event, Lie, Question, SourceId};
use crate::ordering::{Alarm, Commit, Config, Entry, Record, RecoverError, Summary, Vertex};
use crate::proof::{Attestation, KeyError, Proof, PublicKey, Verifier};
use crate::trust::Formula;
use crate::{CommitIndex, Digest, NodeId, wire};

/// What a follower's log has in the place of a node.
pub const FOLLOWER: NodeId = NodeId(u16::MAX);

/// With this many commits proven and not yet fetched, it takes no further proof.
const MAX_PROVEN_COMMITS: usize = 2048;
/// Nor with this many vertices in them.
const MAX_PROVEN_ENTRIES: usize = 65_536;
/// The alarm about retention waits this long, for a source that has yet to answer.
const RETENTION_PATIENCE_TICKS: u32 = 60;
/// What stands for the digest before the first commit of a follower that starts late.
pub(crate) const UNKNOWN: Digest = Digest([0; 32]);

/// A follower's network, trust and sources.
#[derive(Clone, Debug)]
pub struct Setup {
    config: Config,
    verifier: Verifier,
    sources: u16,
}

impl Setup {
    /// `keys` has each voter's key, in the order of the trust system. The driver has `sources` of
    /// them, and the first is tried first.
    pub fn new(
        config: Config,
        keys: impl IntoIterator<Item = PublicKey>,
        formula: Formula,
        sources: u16,
    ) -> Result<Self, KeyError> {
        let verifier = Verifier::new(config.digest(), keys, formula)?;
        Ok(Self {
            config,
            verifier,
            sources,
        })
    }
}

impl Serialize for Setup {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (keys, formula) = (
            Vec::from_iter(self.verifier.keys()),
            self.verifier.formula(),
        );
        (self.config.encode(), keys, formula, self.sources).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Setup {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (config, keys, formula, sources): (Vec<u8>, Vec<_>, _, _) =
            Deserialize::deserialize(deserializer)?;
        Self::new(Config::replayed(&config)?, keys, formula, sources).map_err(de::Error::custom)
    }
}

/// A commit that is proven, with the signatures of it that have been seen.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Proven {
    summary: Summary,
    attestations: Vec<Attestation>,
}

/// Takes the commits that a quorum of its formula has signed.
///
/// [`Epochs`](crate::epochs::Epochs) drives one for each epoch. It runs alone only in the replay of a
/// stored trace. Links need no authentication for its safety.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Follower {
    setup: Setup,
    /// False only during recovery, until the checkpoint.
    is_logged: bool,
    /// Whether it follows one epoch of several, which a closing commit can end.
    has_host: bool,
    next: CommitIndex,
    previous: Digest,
    /// From `next` on.
    proven: VecDeque<Proven>,
    surplus: Surplus,
    /// Present once the digest of the epoch's last commit is known. It takes the place of proofs.
    trail: Option<Trail>,
    /// The first vertices of the commit at `next`.
    pub(crate) vertices: Vec<Vertex>,
    sources: Sources,
    ticks_into_period: u32,
    stalled_ticks: u32,
    has_committed: bool,
    pub(crate) alarm: Option<Alarm>,
}

impl Follower {
    /// One whose host has logged where it starts: its next commit, and the digest before that.
    pub(crate) fn at(setup: Setup, (next, previous): (CommitIndex, Digest)) -> Self {
        Self {
            is_logged: true,
            has_host: true,
            next,
            previous,
            trail: None,
            proven: VecDeque::new(),
            surplus: Surplus::default(),
            vertices: Vec::new(),
            sources: Sources::new(setup.sources),
            ticks_into_period: 0,
            stalled_ticks: 0,
            has_committed: false,
            alarm: None,
            setup,
        }
    }

    /// A follower that has run before, from its records since the start of its log or any snapshot.
    pub fn recover(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Self, RecoverError> {
        let mut follower = Self::at(setup, (CommitIndex(0), UNKNOWN));
        (follower.is_logged, follower.has_host) = (false, false);
        for (position, record) in (0..).zip(records) {
            follower.restore_at(position, record)?;
        }
        follower
            .is_logged
            .then_some(follower)
            .ok_or(RecoverError::NoCheckpoint)
    }

    fn restore_at(&mut self, position: u64, record: Record) -> Result<(), RecoverError> {
        match record {
            Record::Checkpoint(start) if start.config != self.setup.config.digest() => {
                return Err(RecoverError::WrongConfig);
            }
            Record::Checkpoint(start) if start.node != FOLLOWER => {
                return Err(RecoverError::WrongNode);
            }
            Record::Checkpoint(start) => {
                (self.next, self.previous) = (start.stable.next, start.stable.digest);
                self.is_logged = true;
            }
            _ if !self.is_logged => return Err(RecoverError::NoCheckpoint),
            Record::Held(_) => {}
            Record::Commit(summary) if self.follows(&summary) => {
                (self.next, self.previous) = (summary.index.next(), summary.digest());
            }
            _ => return Err(RecoverError::Inconsistent(position)),
        }
        Ok(())
    }

    /// The index of its next commit.
    pub fn next_commit(&self) -> CommitIndex {
        self.next
    }

    /// Where it takes its commits from, if it has any source.
    pub(crate) fn source(&self) -> Option<SourceId> {
        self.sources.current()
    }

    /// Whether it lacks a commit that this source has claimed for half a second or more.
    pub(crate) fn is_catching_up(&self) -> bool {
        self.sources.is_ahead_of(self.next)
    }

    /// Whether it has lately taken a commit.
    pub(crate) fn is_moving(&self) -> bool {
        self.has_committed && self.stalled_ticks < RETENTION_PATIENCE_TICKS
    }

    /// The sources that say they keep its next commit, or will make that one next.
    pub(crate) fn sources_in_reach(&self) -> impl Iterator<Item = SourceId> {
        self.sources.offering(self.next)
    }

    /// Takes in one event, and returns what to do.
    pub fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        let out = &mut actions;
        let before = self.sources.current();
        // Only news is followed up at once, so that no source can keep the follower spinning.
        let asks = match event {
            Event::Answered(id, _) | Event::Garbled(id) | Event::Failed(id)
                if !self.sources.close(id) =>
            {
                false
            }
            Event::Answered(id, answer) => self.upon_answer(id, answer, out),
            Event::Garbled(id) => self.upon_lie(id, Lie::Malformed, out),
            Event::Failed(id) => {
                self.sources.distrust(id, false);
                false
            }
            Event::Tick => {
                self.upon_tick(out);
                true
            }
        };
        let switched = self.sources.current().filter(|&id| Some(id) != before);
        actions.extend(switched.map(Action::Switched));
        if asks {
            actions.extend(self.ask());
        }
        actions
    }

    fn upon_tick(&mut self, out: &mut Vec<Action>) {
        for id in self.sources.tick() {
            self.sources.close(id);
            self.sources.distrust(id, false);
        }
        self.stalled_ticks = self.stalled_ticks.saturating_add(1);
        self.ticks_into_period = (self.ticks_into_period + 1) % PERIOD_TICKS;
        if self.ticks_into_period > 0 {
            return;
        }
        let (tried, polled) = self.sources.end_period(self.next);
        out.extend(tried.map(|id| Action::Ask(id, self.question())));
        out.extend(polled.into_iter().map(|id| Action::Ask(id, Question::Head)));
        if self.stalled_ticks >= RETENTION_PATIENCE_TICKS
            && let Some(first_kept) = self.sources.first_kept_after(self.next)
        {
            let needed = self.next;
            self.raise(Alarm::BehindRetention { needed, first_kept }, out);
        }
    }

    fn question(&self) -> Question {
        let (lacking, proven_until) = (self.lacking(), self.proven_until());
        match self.waypoint().filter(|_| self.wants_proofs()) {
            Some(last) => Question::Before {
                last,
                lacking,
                proven_until,
            },
            None => Question::Commits {
                formula: self.setup.verifier.formula().clone(),
                lacking,
                proven_until,
                wants_proofs: self.wants_proofs() && self.trail.is_none(),
            },
        }
    }

    fn waypoint(&self) -> Option<CommitIndex> {
        self.trail.as_ref()?.nearest(self.proven_until())
    }

    fn lacking(&self) -> (CommitIndex, u32) {
        (self.next, self.vertices.len() as u32)
    }

    fn proven_until(&self) -> CommitIndex {
        self.next.plus(self.proven.len() as u64)
    }

    fn wants_proofs(&self) -> bool {
        let entries = self
            .proven
            .iter()
            .map(|proven| proven.summary.entries.len());
        self.proven.len() < MAX_PROVEN_COMMITS && entries.sum::<usize>() < MAX_PROVEN_ENTRIES
    }

    /// Tells whether it has brought anything new.
    fn upon_answer(&mut self, id: SourceId, answer: Answer, out: &mut Vec<Action>) -> bool {
        let position = |f: &Self| (f.proven_until(), f.lacking(), f.waypoint());
        let (before, head) = (position(self), answer.head);
        match self.take_answer(answer, out) {
            Ok(bytes) => self.sources.note_answer(id, head, bytes),
            Err(lie) => return self.upon_lie(id, lie, out),
        }
        position(self) != before
    }

    /// Returns about how many bytes were new.
    fn take_answer(&mut self, answer: Answer, out: &mut Vec<Action>) -> Result<u64, Lie> {
        for proof in &answer.proofs {
            self.take_proof(proof, out)?;
        }
        let walked = self.take_page(&answer.summaries, out)?;
        Ok(walked + self.take_vertices(answer.start, answer.vertices, out)?)
    }

    fn take_page(&mut self, page: &[Summary], out: &mut Vec<Action>) -> Result<u64, Lie> {
        let (proven_until, has_room) = (self.proven_until(), self.wants_proofs());
        let Some(trail) = self.trail.as_mut().filter(|_| has_room) else {
            return Ok(0);
        };
        let page = match trail.take(page, proven_until)? {
            Page::Stale => return Ok(0),
            Page::Waypoint(page) => {
                self.stalled_ticks = 0;
                page
            }
            Page::Proven(page) => {
                self.extend_proven(page, out);
                page
            }
        };
        Ok(wire::size(&page) as u64)
    }

    fn upon_lie(&mut self, id: SourceId, lie: Lie, out: &mut Vec<Action>) -> bool {
        out.push(Action::Blame(id, lie));
        self.sources.distrust(id, true);
        false
    }

    fn take_proof(&mut self, bytes: &[u8], out: &mut Vec<Action>) -> Result<(), Lie> {
        let proof = (bytes.len() <= MAX_PROOF_BYTES).then(|| Proof::decode(bytes).ok());
        let proof = proof.flatten().ok_or(Lie::FalseProof)?;
        let covers_news = proof
            .summaries()
            .iter()
            .any(|s| s.index == self.proven_until());
        if !covers_news || !self.wants_proofs() || self.trail.is_some() {
            return Ok(());
        }
        let verified = self.setup.verifier.verify(&proof);
        let summaries = verified.map_err(|_| Lie::FalseProof)?;
        self.surplus.add(&proof, self.proven_until());
        self.extend_proven(summaries, out);
        Ok(())
    }

    /// It stops before the commit that closes an epoch, which only a handover proves.
    fn extend_proven(&mut self, summaries: &[Summary], out: &mut Vec<Action>) {
        let has_host = self.has_host;
        for summary in summaries
            .iter()
            .take_while(|s| !(has_host && s.is_closing()))
        {
            if summary.index < self.proven_until() {
                continue;
            }
            if !self.follows(summary) {
                self.raise(Alarm::Diverged(summary.index), out);
                break;
            }
            self.proven.push_back(Proven {
                summary: summary.clone(),
                attestations: self.surplus.take(summary.index, summary.digest()),
            });
        }
    }

    /// Whether `summary` could come after all that is proven. A quorum of liars can sign one that
    /// could not.
    fn follows(&self, summary: &Summary) -> bool {
        let previous = self
            .proven
            .back()
            .map_or(self.previous, |last| last.summary.digest());
        summary.index == self.proven_until()
            && summary.index.0 < u64::MAX
            && (previous == summary.previous || previous == UNKNOWN)
            && self.setup.config.could_commit(summary)
    }

    /// Returns the bytes that were new. An answer to an earlier question starts with some that are not.
    fn take_vertices(
        &mut self,
        start: (CommitIndex, u32),
        vertices: Vec<Vertex>,
        out: &mut Vec<Action>,
    ) -> Result<u64, Lie> {
        let (mut bytes, mut is_in_step) = (0, start == self.lacking());
        for vertex in vertices {
            let Some(proven) = self.proven.front() else {
                break;
            };
            if proven.summary.entries.get(self.vertices.len()) != Some(&Entry::of(&vertex)) {
                if is_in_step {
                    return Err(Lie::FalseVertex);
                }
                continue;
            }
            is_in_step = true;
            bytes += vertex.as_bytes().len() as u64;
            self.vertices.push(vertex);
            if self.vertices.len() == proven.summary.entries.len() {
                self.commit(out);
            }
        }
        Ok(bytes)
    }

    fn commit(&mut self, out: &mut Vec<Action>) {
        let vertices = core::mem::take(&mut self.vertices);
        let Some((commit, proven)) = self
            .proven
            .pop_front()
            .and_then(|proven| Some((Commit::from_summary(&proven.summary, vertices)?, proven)))
        else {
            return;
        };
        let held = commit.vertices().iter().cloned().map(Record::Held);
        out.extend(
            held.chain([Record::Commit(proven.summary)])
                .map(Action::Store),
        );
        (self.next, self.previous) = (self.next.next(), commit.digest());
        (self.stalled_ticks, self.has_committed) = (0, true);
        self.alarm
            .take_if(|alarm| *alarm != Alarm::Diverged(self.next.plus(self.proven.len() as u64)));
        out.push(Action::Commit(commit));
        out.extend(proven.attestations.into_iter().map(Action::Keep));
    }

    fn raise(&mut self, alarm: Alarm, out: &mut Vec<Action>) {
        let kind = |alarm: Alarm| core::mem::discriminant(&alarm);
        if self.alarm.replace(alarm).map(kind) != Some(kind(alarm)) {
            out.push(Action::Alarm(alarm));
        }
    }
}

/// What [`Epochs`](crate::epochs::Epochs) needs of the follower of one epoch.
impl Follower {
    /// Believes from now on only the history that ends in this commit.
    pub(crate) fn pin(&mut self, index: CommitIndex, digest: Digest) {
        self.trail = Some(Trail::ending_at(index, digest));
    }

    pub(crate) fn is_pinned(&self) -> bool {
        self.trail.is_some()
    }

    /// Its host has made this commit by other means.
    pub(crate) fn pass(&mut self, commit: &Commit) {
        if commit.index() == self.next {
            (self.next, self.previous) = (self.next.next(), commit.digest());
            self.proven.pop_front();
            self.vertices.clear();
        }
    }

    /// Starts afresh with another list of sources.
    pub(crate) fn set_sources(&mut self, count: u16) {
        (self.setup.sources, self.sources) = (count, Sources::new(count));
    }

    /// An answer of this source is at hand, to a question from before the sources were set.
    pub(crate) fn expect_answer(&mut self, id: SourceId) {
        self.sources.open(id);
    }

    /// The question for its source, unless one is open.
    pub(crate) fn ask(&mut self) -> Option<Action> {
        let current = self.sources.current()?;
        (self.sources.open(current)).then(|| Action::Ask(current, self.question()))
    }
}
