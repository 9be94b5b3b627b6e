//! A bounded stretch of the DAG, and when the node learnt each thing about it.
//!
//! Time is the node's own round: a moment is all that happens until it proposes again.

use std::collections::BTreeMap;

use kith_core::ordering::{Action, Config, Decision, Note, Record, Summary, Vertex};
use kith_core::{CommitIndex, NodeId, NodeSet, Round, Slot};

use crate::describe::{Names, to_text};
use crate::format::{Cause, Deed, Effect, Outline};
use crate::read::{Start, Step};

/// The page draws as many rounds as give about this many edges, within these bounds.
pub(super) const MAX_EDGES: usize = 200_000;
const ROUNDS: (usize, usize) = (8, 96);
const MAX_NOTES: usize = 6;
const PREVIEW_BYTES: usize = 48;

pub(super) struct Dag {
    pub(super) config: Config,
    /// Present in a trace of `Epochs`.
    pub(super) epoch: Option<u64>,
    pub(super) layers: BTreeMap<Round, Layer>,
    /// The node's round.
    pub(super) now: Round,
    max_rounds: u64,
    first_round: Option<Round>,
    began_micros: u64,
    /// Whether the part holds the transactions.
    is_full: bool,
    /// The round of the last commit.
    anchor: Round,
    /// Who sits out, and until which round at most.
    benched: BTreeMap<NodeId, Round>,
}

#[derive(Default)]
pub(super) struct Layer {
    pub(super) places: BTreeMap<NodeId, Place>,
    /// The author that the coin picked, and when.
    pub(super) leader: Option<(NodeId, Round)>,
    pub(super) skipped_at: Option<Round>,
    /// When its anchor was committed.
    pub(super) committed_at: Option<Round>,
    pub(super) is_front: bool,
    pub(super) by_shortcut: bool,
    /// Who sat out of its front.
    pub(super) sitting_out: NodeSet,
    /// When the node fell back on the wave that starts here.
    pub(super) fell_back_at: Option<Round>,
    /// Present if the node has been in this round.
    pub(super) moment: Option<Moment>,
}

#[derive(Default)]
pub(super) struct Moment {
    pub(super) last_event: u64,
    /// Since the start of the trace.
    pub(super) micros: u64,
    pub(super) notes: Vec<String>,
    pub(super) more_notes: u64,
}

#[derive(Default)]
pub(super) struct Place {
    /// Absent for a vertex that came while catching up.
    pub(super) outline: Option<Outline>,
    /// The start of its first transaction, as printable ASCII.
    pub(super) preview: Option<String>,
    pub(super) seen_at: Round,
    pub(super) inserted_at: Option<Round>,
    pub(super) committed: Option<(CommitIndex, Round)>,
    pub(super) is_anchor: bool,
}

impl Dag {
    pub(super) fn new(config: &Config, first_round: Option<u64>, began_micros: u64) -> Self {
        let size = config.trust().size();
        Self {
            config: config.clone(),
            epoch: None,
            layers: BTreeMap::new(),
            now: Round(0),
            max_rounds: (MAX_EDGES / (size * size)).clamp(ROUNDS.0, ROUNDS.1) as u64,
            first_round: first_round.map(Round),
            began_micros,
            is_full: false,
            anchor: Round(0),
            benched: BTreeMap::new(),
        }
    }

    pub(super) fn begin_part(&mut self, start: &Start, snapshot: &[Record], round: Round) {
        (self.now, self.is_full) = (round, start.is_full);
        (self.anchor, self.benched) = (Round(0), BTreeMap::new());
        snapshot.iter().for_each(|record| self.take_record(record));
        if start.header.cause == Cause::Restart {
            self.note("restarted".into());
        }
    }

    /// `step` is within one epoch, and has proposed the vertices `own`.
    pub(super) fn take(&mut self, step: &Step, own: &[Vertex]) {
        self.is_full = step.is_full;
        for effect in &step.effects {
            match effect {
                Effect::StoreProposed(Outline { slot, digest, .. })
                | Effect::StoreEchoed(slot, digest)
                | Effect::StoreHeld(slot, digest) => {
                    if matches!(effect, Effect::StoreProposed(_)) {
                        self.stamp(step);
                        self.now = slot.round;
                    }
                    self.place(*slot);
                    let mut known = own.iter().chain(step.input.vertex());
                    if let Some(vertex) = known.find(|vertex| vertex.digest() == *digest) {
                        self.hold(vertex);
                    }
                }
                Effect::Ordering(action) => self.take_action(action, effect),
                Effect::Epochs(deed)
                    if matches!(**deed, Deed::Note(_) | Deed::Enter(_) | Deed::Alarm(_)) =>
                {
                    self.note(to_text(&step.names().effect(effect)));
                }
                _ => {}
            }
        }
        self.stamp(step);
    }

    fn take_action(&mut self, action: &Action, effect: &Effect<'_>) {
        match action {
            Action::Store(record) => return self.take_record(record),
            Action::Note(Note::CoinReleased { .. }) => return,
            Action::Note(note) => _ = self.mark(note),
            Action::Blame { .. } | Action::Alarm(_) => {}
            _ => return,
        }
        self.note(to_text(&Names::of(self.config.trust()).effect(effect)));
    }

    /// `None` if the note's round is not drawn.
    fn mark(&mut self, note: &Note) -> Option<()> {
        let (now, schedule) = (self.now, self.config.schedule());
        match *note {
            Note::Leader(wave, leader) => {
                let layer = self.layer(schedule.round_of(wave, 1))?;
                layer.leader.get_or_insert((leader, now));
            }
            Note::Skipped(round) => _ = self.layer(round)?.skipped_at.get_or_insert(now),
            Note::Decided(anchor, how) => {
                self.layer(anchor.round)?.by_shortcut = how == Decision::Shortcut;
            }
            Note::SitsOut(node, until) => _ = self.benched.insert(node, until),
            Note::FellBack(wave) => {
                let layer = self.layer(schedule.round_of(wave, 1))?;
                layer.fell_back_at.get_or_insert(now);
            }
            _ => {}
        }
        Some(())
    }

    fn take_record(&mut self, record: &Record) {
        let now = self.now;
        match record {
            Record::Held(vertex) => self.hold(vertex),
            Record::Inserted(slot) => {
                if let Some(place) = self.place(*slot) {
                    place.inserted_at.get_or_insert(now);
                }
            }
            Record::Commit(summary) if !summary.is_closing() => self.take_commit(summary),
            Record::Roster(roster) => {
                self.anchor = roster.round().minus(1);
                // It does not say for how long, so they sit out until they are seen in a front.
                let benched = roster.sitting_out();
                self.benched = benched.iter().map(|node| (node, Round(u64::MAX))).collect();
            }
            _ => {}
        }
    }

    fn take_commit(&mut self, summary: &Summary) {
        let (now, Some(Slot { round, .. })) = (self.now, summary.anchor()) else {
            return;
        };
        let follows = std::mem::replace(&mut self.anchor, round).next() == round;
        let is_front = follows && self.config.schedule().is_fast_lane();
        for entry in &summary.entries {
            if let Some(place) = self.place(entry.slot) {
                place.committed.get_or_insert((summary.index, now));
                place.is_anchor = entry.slot.round == round;
            }
            if is_front && entry.slot.round == round {
                self.benched.remove(&entry.slot.author);
            }
        }
        let nodes = self.config.trust().nodes();
        (self.benched).retain(|&node, until| *until >= round && nodes.contains(node));
        let sitting_out = self.benched.keys().copied().filter(|_| is_front).collect();
        if let Some(layer) = self.layer(round) {
            layer.committed_at.get_or_insert(now);
            (layer.is_front, layer.sitting_out) = (is_front, sitting_out);
        }
    }

    fn hold(&mut self, vertex: &Vertex) {
        let is_full = self.is_full;
        let preview = |bytes: &[u8]| {
            if !is_full {
                return format!("{} bytes, left out", bytes.len());
            }
            let start = &bytes[..bytes.len().min(PREVIEW_BYTES)];
            start.escape_ascii().to_string()
        };
        if let Some(place) = self.place(vertex.slot()) {
            place.outline = Some(Outline::of(vertex));
            let first = vertex.transactions().next();
            place.preview = first.map(preview);
        }
    }

    fn stamp(&mut self, step: &Step) {
        let micros = step.micros.saturating_sub(self.began_micros);
        if let Some(moment) = self.moment() {
            (moment.last_event, moment.micros) = (step.index, micros);
        }
    }

    fn note(&mut self, note: String) {
        match self.moment() {
            Some(moment) if moment.notes.len() < MAX_NOTES => moment.notes.push(note),
            Some(moment) => moment.more_notes += 1,
            None => {}
        }
    }

    fn moment(&mut self) -> Option<&mut Moment> {
        Some(self.layer(self.now)?.moment.get_or_insert_default())
    }

    fn place(&mut self, slot: Slot) -> Option<&mut Place> {
        let seen_at = self.now;
        (self.config.trust().nodes().contains(slot.author)).then_some(())?;
        let place = self.layer(slot.round)?.places.entry(slot.author);
        Some(place.or_insert_with(|| Place {
            seen_at,
            ..Place::default()
        }))
    }

    /// The layer of `round`, if it is among those to draw. Older ones make room for it.
    fn layer(&mut self, round: Round) -> Option<&mut Layer> {
        let last = (self.layers.last_key_value()).map_or(round, |(&last, _)| last.max(round));
        let first = (self.first_round).unwrap_or(last.minus(self.max_rounds - 1));
        while self.layers.keys().next().is_some_and(|&r| r < first) {
            self.layers.pop_first();
        }
        let drawn = first.max(Round(1))..=first.plus(self.max_rounds - 1);
        (drawn.contains(&round)).then(|| self.layers.entry(round).or_default())
    }
}
