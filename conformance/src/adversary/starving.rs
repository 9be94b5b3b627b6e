//! A network that lets no front, leader or fixed anchor through in time, and leaves only the coin.
//!
//! The front after a coin's anchor is made before that coin is known. So the network keeps all
//! but a least closed set out of the anchor's round and the one before. The front is then that
//! set, whoever the coin picks, and one of them is kept out of its round.

use std::collections::BTreeMap;

use kith_core::ordering::{Config, Message, Roster};
use kith_core::{NodeId, NodeSet, Round, Slot};
use kith_memory::{Moment, Time};

use super::{Siege, leader_in, nominal_anchor, trim};

/// A round that cannot end without a vertex gets it after this long. It outlasts any wait.
const LONGEST_HOLD: Time = Time::delays(24);

pub(crate) struct Starving {
    config: Config,
    members: NodeSet,
    /// Members that can make rounds alone, none of whom could be spared.
    least: NodeSet,
    /// One of them, without whom the others can make a round.
    victim: Option<NodeId>,
    /// The leader of each round that is known to have one.
    leaders: BTreeMap<Round, NodeId>,
    /// The round of each node's latest vertex.
    rounds: BTreeMap<NodeId, Round>,
    held_since: BTreeMap<Round, Time>,
}

impl Starving {
    pub(crate) fn new(config: Config, members: NodeSet) -> Self {
        let trust = config.trust();
        let without = |set: &NodeSet, node| {
            trust.guild(&trust.nodes().difference(set).union(&NodeSet::of(node)))
        };
        let least = members.iter().fold(members.clone(), |least, node| {
            let rest = without(&least, node);
            if rest.is_empty() { least } else { rest }
        });
        let victim = (least.iter()).find(|&node| !without(&members, node).is_empty());
        Self {
            config,
            members,
            least,
            victim,
            leaders: BTreeMap::new(),
            rounds: BTreeMap::new(),
            held_since: BTreeMap::new(),
        }
    }

    fn is_starved(&self, Slot { round, author }: Slot) -> bool {
        let schedule = self.config.schedule();
        if !schedule.is_fast_lane() {
            nominal_anchor(&self.config, round) == Some(author)
        } else if let Some(&leader) = self.leaders.get(&round) {
            leader == author
        } else if schedule.wave_with(2, round).is_some() {
            self.victim == Some(author)
        } else {
            !self.least.contains(author)
        }
    }

    /// Whether a member could still give a vertex of `round` a strong edge. A flood of rounds far
    /// ahead does not count, or it would push the present one out of `held_since` for ever.
    fn is_open(&self, round: Round) -> bool {
        let round_of = |member| self.rounds.get(&member).copied().unwrap_or_default();
        let rounds = || self.members.iter().map(round_of);
        rounds().any(|theirs| theirs <= round) && rounds().any(|theirs| round <= theirs.plus(2))
    }
}

impl Siege for Starving {
    fn overhear(&mut self, from: NodeId, message: &Message) {
        if let Message::Vertex(vertex) = message
            && vertex.slot().author == from
        {
            let round = self.rounds.entry(from).or_default();
            *round = vertex.slot().round.max(*round);
        }
    }

    fn learn(&mut self, roster: &Roster) {
        self.leaders.extend(leader_in(&self.config, roster));
        trim(&mut self.leaders);
    }

    fn hold_vertex(&mut self, slot: Slot, _: NodeId, now: Moment) -> Option<Moment> {
        if !self.is_starved(slot) || !self.is_open(slot.round) {
            return None;
        }
        let since = *self.held_since.entry(slot.round).or_insert(now.step());
        trim(&mut self.held_since);
        (now.step() < since + LONGEST_HOLD).then(|| now + Time::DELAY.into())
    }
}
