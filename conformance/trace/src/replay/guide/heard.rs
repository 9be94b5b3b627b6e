//! What the peers have said that a restart forgets and a commit may still need.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{Config, Event, Message, Progress, Record, Vertex, Vote};
use kith_core::{Bytes, Micros, NodeId, Round, Slot, Wave};

use crate::format::Effect;
use crate::read::Step;

/// Twice as far ahead as a node listens.
const AHEAD_ROUNDS: u64 = 128;
/// Fewer votes than a message may hold.
const BATCH_VOTES: usize = 256;

/// It holds a vertex and two votes of each peer for each open slot, and one share for each open wave.
pub(super) struct Heard {
    config: Config,
    /// The latest round in which the core has stored a vertex of its own or an anchor.
    pub(super) reached: Round,
    horizon: Round,
    time: Option<Micros>,
    date_ms: Option<u64>,
    inserted: BTreeSet<Slot>,
    /// By slot, peer, and whether it is a ready.
    votes: BTreeMap<(Slot, NodeId, bool), Vote>,
    progress: BTreeMap<NodeId, Progress>,
    shares: BTreeMap<(Wave, NodeId), Bytes>,
    own_shares: BTreeMap<Wave, Bytes>,
    /// The vertices that the recorded node took and the core has not, each with its sender.
    untaken: BTreeMap<Slot, (NodeId, Vertex)>,
}

impl Heard {
    pub(super) fn new(config: &Config, snapshot: &[Record]) -> Self {
        let slots = snapshot.iter().filter_map(|record| match record {
            Record::Vote(Vote::Echo(slot, _) | Vote::Ready(slot, _)) => Some(slot.round),
            _ => None,
        });
        Self {
            config: config.clone(),
            reached: slots.max().unwrap_or_default(),
            horizon: Round(0),
            time: None,
            date_ms: None,
            inserted: BTreeSet::new(),
            votes: BTreeMap::new(),
            progress: BTreeMap::new(),
            shares: BTreeMap::new(),
            own_shares: BTreeMap::new(),
            untaken: BTreeMap::new(),
        }
    }

    pub(super) fn note_shares(&mut self, step: &Step) {
        self.own_shares.extend(step.own_shares());
    }

    /// `is_taken` tells whether the recorded node has stored the vertex that it may bring.
    pub(super) fn note_event(&mut self, event: &Event, is_taken: bool) {
        let (from, message) = match event {
            Event::Message { from, message } => (from, message),
            Event::Time(time) => return self.time = Some(*time),
            Event::Date(date_ms) => return self.date_ms = Some(*date_ms),
            _ => return,
        };
        match message {
            _ if !self.config.trust().nodes().contains(*from) => {}
            Message::Votes { progress, votes } => {
                self.progress.insert(*from, *progress);
                votes.iter().for_each(|vote| self.note_vote(*from, *vote));
            }
            Message::Vertex(vertex)
                if is_taken
                    && self.is_open(vertex.slot().round)
                    && !self.inserted.contains(&vertex.slot()) =>
            {
                self.untaken.insert(vertex.slot(), (*from, vertex.clone()));
            }
            Message::Sync { progress, .. } => _ = self.progress.insert(*from, *progress),
            Message::Coin { wave, share }
                if self.is_open(self.config.schedule().round_of(*wave, 1)) =>
            {
                let first = self.shares.entry((*wave, *from));
                first.or_insert_with(|| share.clone());
            }
            _ => {}
        }
    }

    fn note_vote(&mut self, from: NodeId, vote: Vote) {
        if let Vote::Echo(slot, _) | Vote::Ready(slot, _) = vote
            && self.is_open(slot.round)
            && self.config.trust().nodes().contains(slot.author)
            && !self.inserted.contains(&slot)
        {
            let is_ready = matches!(vote, Vote::Ready(..));
            self.votes.entry((slot, from, is_ready)).or_insert(vote);
        }
    }

    fn is_open(&self, round: Round) -> bool {
        (self.horizon..=self.reached.plus(AHEAD_ROUNDS)).contains(&round)
    }

    pub(super) fn note_stored(&mut self, record: &Record) {
        match record {
            Record::Proposed(vertex) => self.reached = self.reached.max(vertex.slot().round),
            Record::Echoed(vertex) | Record::Held(vertex) => {
                self.untaken.retain(|_, (_, untaken)| untaken != vertex);
            }
            Record::Inserted(slot) => {
                self.inserted.insert(*slot);
                let on_slot = (*slot, NodeId(0), false)..=(*slot, NodeId(u16::MAX), true);
                self.votes.extract_if(on_slot, |_, _| true).for_each(drop);
            }
            Record::Commit(summary) => {
                let anchor = summary.anchor().map_or(self.reached, |slot| slot.round);
                let horizon = anchor.minus(self.horizon_rounds());
                let wave = self.config.schedule().wave_of(anchor);
                (self.reached, self.horizon) = (self.reached.max(anchor), horizon);
                self.inserted.retain(|slot| slot.round >= horizon);
                self.votes.retain(|(slot, ..), _| slot.round >= horizon);
                self.untaken.retain(|slot, _| slot.round >= horizon);
                self.shares.retain(|(of, _), _| *of > wave);
                self.own_shares.retain(|of, _| *of > wave);
            }
            _ => {}
        }
    }

    pub(super) fn horizon_rounds(&self) -> u64 {
        self.config.params().horizon_rounds.into()
    }

    pub(super) fn own_shares(&self) -> impl Iterator<Item = (Wave, Bytes)> {
        self.own_shares.iter().map(|(wave, s)| (*wave, s.clone()))
    }

    /// A core that frees its buffers later drops vertices for which the recorded node had room.
    pub(super) fn untaken_vertices(&self) -> Vec<Event> {
        let offer = |(from, vertex): &(NodeId, Vertex)| Event::Message {
            from: *from,
            message: Message::Vertex(vertex.clone()),
        };
        self.untaken.values().map(offer).collect()
    }

    /// Messages that say it all again.
    pub(super) fn events(&self) -> Vec<Event> {
        let mut by_peer = BTreeMap::<_, Vec<_>>::new();
        for (&(_, from, _), &vote) in &self.votes {
            by_peer.entry(from).or_default().push(vote);
        }
        let mut events = Vec::from_iter(self.time.map(Event::Time));
        events.extend(self.date_ms.map(Event::Date));
        for (&from, &progress) in &self.progress {
            let votes = by_peer.remove(&from).unwrap_or_default();
            for votes in votes.chunks(BATCH_VOTES).chain([&[][..]]) {
                let votes = votes.to_vec();
                let message = Message::Votes { progress, votes };
                events.push(Event::Message { from, message });
            }
        }
        for (&(wave, from), share) in &self.shares {
            let share = share.clone();
            let message = Message::Coin { wave, share };
            events.push(Event::Message { from, message });
        }
        events
    }
}

pub(super) fn takes_vertex(effect: &Effect<'_>) -> bool {
    matches!(effect, Effect::StoreEchoed(..) | Effect::StoreHeld(..))
}
