//! A network that reads messages, and delays or drops them to hurt.

use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::ordering::{Config, Message, Roster, Vote};
use kith_core::{NodeId, NodeSet, Round, Slot, Wave};
use kith_memory::Time;
use kith_memory::network::{Envelope, Network, Random, Wire};

use super::{leader_in, nominal_anchor, some_of, trim};

/// It starves one front in this many, so that runs of fronts alternate with the other anchors.
const FRONT_ODDS: u8 = 4;

/// How one anchor is kept from the nodes.
struct Siege {
    victims: NodeSet,
    until: Time,
}

/// What is wrong with the links at the moment.
#[derive(Default)]
struct Weather {
    /// Nothing crosses between these nodes and the rest.
    island: NodeSet,
    /// All that these nodes send takes far longer.
    slow: NodeSet,
    /// The chance in 256 that a message is lost, and that it comes twice.
    loss: u8,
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
        let (nodes, rng) = (self.config.trust().nodes(), &mut self.rng);
        let one = NodeSet::of(NodeId(rng.u16(..nodes.len() as u16)));
        let (weather, longest) = match rng.u8(..6) {
            0 => (
                Weather {
                    island: some_of(nodes, 2, rng),
                    ..Weather::default()
                },
                60,
            ),
            // Long enough for the rest to pass a short horizon.
            1 | 2 => (
                Weather {
                    island: one,
                    ..Weather::default()
                },
                250,
            ),
            3 => (
                Weather {
                    slow: one,
                    ..Weather::default()
                },
                150,
            ),
            4 => (
                Weather {
                    loss: rng.u8(..64),
                    ..Weather::default()
                },
                60,
            ),
            _ => (Weather::default(), 60),
        };
        self.weather = weather;
        Time::delays(rng.u64(5..longest))
    }

    /// Ends all loss, except that the nodes in `abandoned` stay cut off. Anchors are still starved.
    pub(crate) fn heal(&mut self, abandoned: NodeSet) {
        self.weather = Weather {
            island: abandoned,
            ..Weather::default()
        };
    }

    /// Under the predictable coin, it may use the leader once the real one would have told it.
    fn note_share(&mut self, from: NodeId, wave: Wave) {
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
        let Weather { island, slow, loss } = &self.weather;
        if island.contains(envelope.from) != island.contains(envelope.to) || self.rng.u8(..) < *loss
        {
            return;
        }
        let lag = Time::delays(if slow.contains(envelope.from) {
            self.rng.u64(20..60)
        } else {
            0
        });
        if self.rng.u8(..) < *loss {
            wire.schedule(wire.now() + self.delays.delay(), envelope.clone());
        }
        wire.schedule(wire.now() + lag + self.delays.delay(), envelope);
    }

    fn intercept(
        &mut self,
        envelope: Envelope<Message>,
        wire: &mut Wire<Message>,
    ) -> Option<Envelope<Message>> {
        let (to, now) = (envelope.to, wire.now());
        match &*envelope.message {
            Message::Vertex(vertex) => {
                if let Some(until) = self.siege(vertex.slot(), to, now) {
                    wire.schedule(until, envelope);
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
                        wire.schedule(
                            until,
                            envelope.with(Message::Votes {
                                progress,
                                votes: vec![vote],
                            }),
                        );
                    } else {
                        passed.push(vote);
                    }
                }
                return Some(envelope.with(Message::Votes {
                    progress,
                    votes: passed,
                }));
            }
            _ => {}
        }
        Some(envelope)
    }

    fn reveal(&mut self, wave: Wave, leader: NodeId) {
        self.leaders.entry(wave).or_insert(leader);
        trim(&mut self.leaders);
    }
}
