//! A network that reads messages, and delays or drops them to hurt.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::ordering::{Config, Message, Roster, Vote};
use kith_core::{NodeId, NodeSet, Round, Slot, Wave};
use kith_memory::Time;
use kith_memory::network::{Envelope, Network, Random, Wire};

use super::{Weather, leader_in, nominal_anchor, some_of, trim};

/// It starves one front in this many, so that runs of fronts alternate with the other anchors.
const FRONT_ODDS: u8 = 4;

/// How one anchor is kept from the nodes.
struct Siege {
    victims: NodeSet,
    until: Time,
}

pub(crate) struct Hostile {
    config: Config,
    faulty: NodeSet,
    rng: Rng,
    delays: Random,
    weather: Weather,
    /// Who has released a share of each wave, with the faulty nodes.
    released: BTreeMap<Wave, NodeSet>,
    leaders: BTreeMap<Wave, NodeId>,
    sieges: BTreeMap<Slot, Siege>,
    roster: Option<Roster>,
    /// The author to starve in each round, should that turn out to hold a front.
    fronts: BTreeMap<Round, Option<NodeId>>,
}

impl Hostile {
    pub(crate) fn new(config: Config, faulty: NodeSet, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            config,
            faulty,
            delays: Random::new(rng.u64(..)),
            rng,
            weather: Weather::default(),
            released: BTreeMap::new(),
            leaders: BTreeMap::new(),
            sieges: BTreeMap::new(),
            roster: None,
            fronts: BTreeMap::new(),
        }
    }

    /// Changes the weather, and returns how long it should last.
    pub(crate) fn shift(&mut self) -> Time {
        let (weather, span) = Weather::draw(self.config.trust().nodes(), &mut self.rng);
        self.weather = weather;
        span
    }

    /// Ends all loss, except that the nodes in `abandoned` stay cut off. Anchors are still starved.
    pub(crate) fn heal(&mut self, abandoned: NodeSet) {
        self.weather = Weather::without(abandoned);
    }

    /// Under the predictable coin, it may use the leader once the real one would have told it.
    pub(crate) fn note_share(&mut self, from: NodeId, wave: Wave) {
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

    pub(crate) fn learn(&mut self, roster: Roster) {
        self.roster = Some(roster);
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

    /// What of `message` may reach `to` now. `hold` gets each other part, and when it may.
    pub(crate) fn besiege<'a>(
        &mut self,
        message: &'a Message,
        to: NodeId,
        now: Time,
        mut hold: impl FnMut(Time, Message),
    ) -> Option<Cow<'a, Message>> {
        match message {
            Message::Vertex(vertex) => {
                if let Some(until) = self.siege(vertex.slot(), to, now) {
                    hold(until, message.clone());
                    return None;
                }
            }
            &Message::Votes {
                progress,
                ref votes,
            } => {
                let mut passed = Vec::with_capacity(votes.len());
                for &vote in votes {
                    if let Vote::Echo(slot, _) | Vote::Ready(slot, _) = vote
                        && let Some(until) = self.siege(slot, to, now)
                    {
                        let votes = vec![vote];
                        hold(until, Message::Votes { progress, votes });
                    } else {
                        passed.push(vote);
                    }
                }
                let votes = passed;
                return Some(Cow::Owned(Message::Votes { progress, votes }));
            }
            _ => {}
        }
        Some(Cow::Borrowed(message))
    }

    /// Until when `slot` is kept from `to`, if it is a known anchor.
    fn siege(&mut self, slot: Slot, to: NodeId, now: Time) -> Option<Time> {
        let wave = self.config.schedule().wave_with(1, slot.round);
        let leader = wave.and_then(|wave| self.leaders.get(&wave).copied());
        if leader.or_else(|| nominal_anchor(&self.config, slot.round)) != Some(slot.author)
            && !self.is_in_fast_lane(slot)
        {
            return None;
        }
        trim(&mut self.sieges);
        // Starving only some is what makes one node commit an anchor that another must walk back to.
        let siege = self.sieges.entry(slot).or_insert_with(|| Siege {
            victims: some_of(
                self.config.trust().nodes(),
                self.rng.u8(1..4),
                &mut self.rng,
            ),
            until: now + Time::delays(self.rng.u64(4..16)),
        });
        (siege.victims.contains(to) && siege.until > now).then_some(siege.until)
    }
}

impl Network<Message> for Hostile {
    fn send(&mut self, envelope: Envelope<Message>, wire: &mut Wire<Message>) {
        if let Message::Coin { wave, .. } = *envelope.message {
            self.note_share(envelope.from, wave);
        }
        self.weather
            .carry(envelope, wire, &mut self.rng, &mut self.delays);
    }

    fn intercept(
        &mut self,
        envelope: Envelope<Message>,
        wire: &mut Wire<Message>,
    ) -> Option<Envelope<Message>> {
        let now = wire.now();
        let hold = |until, part| wire.schedule(until, envelope.with(part));
        let passed = self.besiege(&envelope.message, envelope.to, now, hold)?;
        Some(match passed {
            Cow::Borrowed(_) => envelope,
            Cow::Owned(rest) => envelope.with(rest),
        })
    }

    fn reveal(&mut self, wave: Wave, leader: NodeId) {
        self.leaders.entry(wave).or_insert(leader);
        trim(&mut self.leaders);
    }
}
