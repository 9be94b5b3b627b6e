//! The network of a run. The hostile one has one weather for all hosts, and starves the anchors of each epoch.

use std::borrow::Cow;

use fastrand::Rng;
use kith_core::epochs::{Epoch, Message};
use kith_core::{NodeId, NodeSet, Slot, ordering};
use kith_memory::Time;
use kith_memory::epochs::Packet;
use kith_memory::network::{Envelope, Network, Random, Wire};

use super::search::Script;
use crate::NetworkKind;
use crate::adversary::{Hostile, Weather};

pub(super) struct Links {
    kind: NetworkKind,
    rng: Rng,
    delays: Random,
    weather: Weather,
    /// By epoch, on the hostile network.
    pub(super) sieges: Vec<(Epoch, Hostile)>,
    /// On the lockstep network. Only a search writes one.
    pub(super) script: Script,
    /// Which vertices are lost, by epoch and slot, on any network.
    pub(super) starved: Option<Box<dyn Fn(u64, Slot) -> bool>>,
    /// The name of each host.
    pub(super) names: Vec<String>,
}

impl Links {
    pub(super) fn new(kind: NetworkKind, seed: u64) -> Self {
        let (mut rng, (weather, sieges, names)) = (Rng::with_seed(seed), Default::default());
        Self {
            kind,
            delays: Random::new(rng.u64(..)),
            rng,
            weather,
            sieges,
            script: Script::default(),
            starved: None,
            names,
        }
    }

    /// Changes the weather, and returns how long it should last.
    pub(super) fn shift(&mut self) -> Time {
        let hosts: NodeSet = (0..self.names.len() as u16).map(NodeId).collect();
        let (weather, span) = Weather::draw(&hosts, &mut self.rng);
        self.weather = weather;
        span
    }

    pub(super) fn heal(&mut self) {
        self.weather = Weather::default();
    }

    /// The siege of the epoch that `packet` belongs to, the position of `host` there, and the message.
    fn siege_for<'a>(
        &mut self,
        packet: &'a Packet,
        host: NodeId,
    ) -> Option<(&mut Hostile, NodeId, u64, &'a ordering::Message)> {
        let Message::Ordering(number, message) = packet.content.message()? else {
            return None;
        };
        let (epoch, siege) = self.sieges.get_mut(*number as usize)?;
        Some((
            siege,
            epoch.trust().find(&self.names[host.index()])?,
            *number,
            message,
        ))
    }
}

impl Network<Packet> for Links {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        if let Some(Message::Ordering(epoch, ordering::Message::Vertex(vertex))) =
            envelope.message.content.message()
            && (self.starved.as_ref()).is_some_and(|is_starved| is_starved(*epoch, vertex.slot()))
        {
            return;
        }
        if let Some((siege, from, _, &ordering::Message::Coin { wave, .. })) =
            self.siege_for(&envelope.message, envelope.from)
        {
            siege.note_share(from, wave);
        }
        match self.kind {
            NetworkKind::Lockstep => self.script.send(envelope, wire),
            NetworkKind::Hostile => {
                self.weather
                    .carry(envelope, wire, &mut self.rng, &mut self.delays)
            }
            _ => self.delays.send(envelope, wire),
        }
    }

    fn next_healed(&mut self) -> Option<(NodeId, NodeId)> {
        self.script.healed.pop()
    }

    fn intercept(
        &mut self,
        envelope: Envelope<Packet>,
        wire: &mut Wire<Packet>,
    ) -> Option<Envelope<Packet>> {
        let Some((siege, to, epoch, message)) = self.siege_for(&envelope.message, envelope.to)
        else {
            return Some(envelope);
        };
        let now = wire.now();
        let wrap = |part| {
            let mut packet = Packet::clone(&envelope.message);
            packet.content = Message::Ordering(epoch, part).into();
            envelope.with(packet)
        };
        Some(
            match siege.besiege(message, to, now, |until, part| {
                wire.schedule(until, wrap(part))
            })? {
                Cow::Borrowed(_) => envelope,
                Cow::Owned(rest) => wrap(rest),
            },
        )
    }
}
