//! The hostile network keeps each anchor from some nodes, as soon as it can tell which that is.

use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::ordering::{Config, Message, Roster};
use kith_core::{NodeId, NodeSet, Round, Slot, Wave};
use kith_memory::{Moment, Time};

use super::{Siege, leader_in, nominal_anchor, some_of, trim};

/// It starves one front in this many, so that runs of fronts alternate with the other anchors.
const FRONT_ODDS: u8 = 4;

pub(crate) struct Hostile {
    config: Config,
    faulty: NodeSet,
    rng: Rng,
    /// Who has released a share of each wave, with the faulty nodes.
    released: BTreeMap<Wave, NodeSet>,
    leaders: BTreeMap<Wave, NodeId>,
    /// From whom each anchor is kept, and until when.
    sieges: BTreeMap<Slot, (NodeSet, Moment)>,
    roster: Option<Roster>,
    /// The author to starve in each round, should that turn out to hold a front.
    fronts: BTreeMap<Round, Option<NodeId>>,
}

impl Hostile {
    pub(crate) fn new(config: Config, faulty: NodeSet, seed: u64) -> Self {
        Self {
            config,
            faulty,
            rng: Rng::with_seed(seed),
            released: BTreeMap::new(),
            leaders: BTreeMap::new(),
            sieges: BTreeMap::new(),
            roster: None,
            fronts: BTreeMap::new(),
        }
    }

    /// A front is on its way before the commit that makes it one, so any round may be worth a try.
    fn is_in_fast_lane(&mut self, slot: Slot) -> bool {
        let Some(roster) = &self.roster else {
            return false;
        };
        trim(&mut self.fronts);
        let victim = *self.fronts.entry(slot.round).or_insert_with(|| {
            let victim = self.rng.choice(Vec::from_iter(roster.front().iter()));
            victim.filter(|_| self.rng.u8(..FRONT_ODDS) == 0)
        });
        victim == Some(slot.author)
            || leader_in(&self.config, roster) == Some((slot.round, slot.author))
    }
}

impl Siege for Hostile {
    /// Under the predictable coin, it may use the leader once the real one would have told it.
    fn overhear(&mut self, from: NodeId, message: &Message) {
        let &Message::Coin { wave, .. } = message else {
            return;
        };
        let released = self
            .released
            .entry(wave)
            .or_insert_with(|| self.faulty.clone());
        if !self.faulty.contains(from)
            && released.insert(from)
            && self.config.trust().is_any_quorum(released)
            && let Some(leader) = self.config.predicted_leader(wave)
        {
            self.reveal(wave, leader);
        }
        trim(&mut self.released);
    }

    fn learn(&mut self, roster: &Roster) {
        self.roster = Some(roster.clone());
    }

    fn reveal(&mut self, wave: Wave, leader: NodeId) {
        self.leaders.entry(wave).or_insert(leader);
        trim(&mut self.leaders);
    }

    fn hold_vertex(&mut self, slot: Slot, to: NodeId, now: Moment) -> Option<Moment> {
        let wave = self.config.schedule().wave_with(1, slot.round);
        let leader = wave.and_then(|wave| self.leaders.get(&wave).copied());
        if leader.or_else(|| nominal_anchor(&self.config, slot.round)) != Some(slot.author)
            && !self.is_in_fast_lane(slot)
        {
            return None;
        }
        trim(&mut self.sieges);
        // Starving only some is what makes one node commit an anchor that another must walk back to.
        let (victims, until) = self.sieges.entry(slot).or_insert_with(|| {
            let (nodes, rng) = (self.config.trust().nodes(), &mut self.rng);
            let victims = some_of(nodes, rng.u8(1..4), rng);
            (victims, (now.step() + Time::delays(rng.u64(4..16))).into())
        });
        (victims.contains(to) && *until > now).then_some(*until)
    }

    fn hold_vote(&mut self, slot: Slot, to: NodeId, now: Moment) -> Option<Moment> {
        self.hold_vertex(slot, to, now)
    }
}
