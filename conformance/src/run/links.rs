//! The network of a run: how packets travel, and all that keeps them from arriving.

use std::time::Duration;

use fastrand::Rng;
use kith_core::epochs::Epoch;
use kith_core::ordering::Message;
use kith_core::{NodeId, NodeSet, Slot};
use kith_memory::network::{
    Envelope, Lockstep, Network, QuorumFirst, Random, Regions, RoundTrips, Wire,
};
use kith_memory::{Packet, Time};

use crate::adversary::{Siege, Weather, slot_of};
use crate::{Behaviour, Fault, NetworkKind, Scenario};

/// The network of a [`Run`](super::Run).
pub struct Links {
    /// How packets travel. The hostile network has its weather in place of this.
    pub travel: Box<dyn Network<Packet>>,
    pub(crate) weather: Option<Weather>,
    rng: Rng,
    delays: Random,
    /// The hosts that are in an outage.
    pub(crate) cut_off: NodeSet,
    /// By epoch, on the hostile and the starving network.
    pub(crate) sieges: Vec<(Epoch, Box<dyn Siege>)>,
    /// Which vertices are lost, by epoch and slot.
    pub(crate) starved: Option<Box<dyn Fn(u64, Slot) -> bool>>,
    /// The name of each host.
    pub(crate) names: Vec<String>,
}

impl Links {
    pub(crate) fn new(scenario: &Scenario, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let delays = Random::new(rng.u64(..));
        let travel: Box<dyn Network<Packet>> = match (&scenario.round_trips, scenario.network) {
            (Some(table), _) => Box::new(Regions::new(between_hosts(scenario, table), seed)),
            (_, NetworkKind::Lockstep | NetworkKind::Starving) => Box::new(Lockstep),
            (_, NetworkKind::Random | NetworkKind::Hostile) => Box::new(delays.clone()),
            (_, NetworkKind::QuorumFirst) => Box::new(QuorumFirst::new(&scenario.trust)),
        };
        Self {
            travel,
            weather: scenario
                .runs_on(NetworkKind::Hostile)
                .then(Weather::default),
            rng,
            delays,
            cut_off: NodeSet::new(),
            sieges: Vec::new(),
            starved: None,
            names: Vec::new(),
        }
    }

    /// Changes the weather, and returns how long it should last.
    pub(crate) fn shift(&mut self) -> Time {
        let hosts: NodeSet = (0..self.names.len() as u16).map(NodeId).collect();
        let (weather, span) = Weather::draw(&hosts, &mut self.rng);
        self.weather = self.weather.take().and(Some(weather));
        span
    }

    /// Ends all loss, except that the `abandoned` hosts stay cut off. Anchors are still starved.
    pub(crate) fn heal(&mut self, abandoned: &NodeSet) {
        if let Some(weather) = &mut self.weather {
            *weather = Weather::default();
            weather.island = abandoned.clone();
        }
    }

    fn is_cut(&self, from: NodeId, to: NodeId) -> bool {
        self.cut_off.contains(from) || self.cut_off.contains(to)
    }

    /// The siege of an epoch, and the position of `host` there.
    fn siege_of(&mut self, epoch: u64, host: NodeId) -> Option<(&mut dyn Siege, NodeId)> {
        let (epoch, siege) = self.sieges.get_mut(epoch as usize)?;
        Some((&mut **siege, epoch.trust().find(&self.names[host.index()])?))
    }
}

/// The second host of each twin comes after the founders, and sits where the first does.
fn between_hosts(scenario: &Scenario, table: &RoundTrips) -> RoundTrips {
    let twins = scenario.founders_with(|fault| matches!(fault, Fault::Orders(Behaviour::Twin, _)));
    let nodes = Vec::from_iter(scenario.trust.nodes().iter().chain(twins.iter()));
    RoundTrips::from_fn(nodes.len(), |from, to| {
        table.between(nodes[from], nodes[to])
    })
}

impl Network<Packet> for Links {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        if let Some((epoch, message)) = envelope.ordering() {
            if let (Message::Vertex(vertex), Some(is_starved)) = (message, &self.starved)
                && is_starved(epoch, vertex.slot())
            {
                return;
            }
            if let Some((siege, from)) = self.siege_of(epoch, envelope.from) {
                siege.overhear(from, message);
            }
        }
        match &self.weather {
            _ if self.is_cut(envelope.from, envelope.to) => {}
            Some(weather) => weather.carry(envelope, wire, &mut self.rng, &mut self.delays),
            None => self.travel.send(envelope, wire),
        }
    }

    fn intercept(
        &mut self,
        envelope: Envelope<Packet>,
        wire: &mut Wire<Packet>,
    ) -> Option<Envelope<Packet>> {
        if self.is_cut(envelope.from, envelope.to) {
            return None;
        }
        let now = wire.moment();
        if let Some((epoch, message)) = envelope.ordering()
            && let Some((siege, to)) = self.siege_of(epoch, envelope.to)
        {
            if let Message::Vertex(vertex) = message
                && let Some(until) = siege.hold_vertex(vertex.slot(), to, now)
            {
                wire.schedule_at(until, envelope);
                return None;
            } else if let &Message::Votes {
                progress,
                ref votes,
            } = message
            {
                let part =
                    |votes| envelope.with_ordering(epoch, Message::Votes { progress, votes });
                let mut passed = Vec::new();
                for &vote in votes {
                    match slot_of(&vote).and_then(|slot| siege.hold_vote(slot, to, now)) {
                        Some(until) => wire.schedule_at(until, part(vec![vote])),
                        None => passed.push(vote),
                    }
                }
                return Some(part(passed));
            }
        }
        Some(envelope)
    }

    fn round_trip(&self, from: NodeId, to: NodeId) -> Option<Duration> {
        (self.travel.round_trip(from, to)).filter(|_| !self.is_cut(from, to))
    }
}
