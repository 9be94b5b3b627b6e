//! The network of a scenario, its outages, and the restarts that the hostile one adds.

use std::time::Duration;

use fastrand::Rng;
use kith_core::ordering::{Config, Message, RecoverError};
use kith_core::{NodeId, NodeSet, Wave};
use kith_memory::network::{Envelope, Lockstep, Network, QuorumFirst, Random, Regions, Wire};
use kith_memory::{Moment, Time};

use super::run::World;
use super::{NetworkKind, Outage, Scenario};
use crate::adversary::{Hostile, Starving, some_of};

pub(super) enum Links {
    Steady(Box<dyn Network<Message>>),
    Hostile(Box<Hostile>),
    Starving(Box<Starving>),
    Regions(Regions),
}

impl Links {
    pub(super) fn new(scenario: &Scenario, config: &Config, seed: u64) -> Self {
        if let Some(table) = &scenario.round_trips {
            return Self::Regions(Regions::new(table.clone(), scenario.trust.size(), seed));
        }
        match scenario.network {
            NetworkKind::Lockstep => Self::Steady(Box::new(Lockstep)),
            NetworkKind::Random => Self::Steady(Box::new(Random::new(seed))),
            NetworkKind::QuorumFirst => Self::Steady(Box::new(QuorumFirst::new(config.trust()))),
            NetworkKind::Starving => {
                Self::Starving(Box::new(Starving::new(config.clone(), scenario.members())))
            }
            NetworkKind::Hostile => Self::Hostile(Box::new(Hostile::new(
                config.clone(),
                scenario.faulty_nodes(),
                seed,
            ))),
        }
    }

    fn network(&mut self) -> &mut dyn Network<Message> {
        match self {
            Self::Steady(network) => &mut **network,
            Self::Hostile(network) => &mut **network,
            Self::Starving(network) => &mut **network,
            Self::Regions(network) => network,
        }
    }
}

impl Network<Message> for Links {
    fn send(&mut self, envelope: Envelope<Message>, wire: &mut Wire<Message>) {
        self.network().send(envelope, wire);
    }

    fn intercept(
        &mut self,
        envelope: Envelope<Message>,
        wire: &mut Wire<Message>,
    ) -> Option<Envelope<Message>> {
        self.network().intercept(envelope, wire)
    }

    fn reveal(&mut self, wave: Wave, leader: NodeId) {
        self.network().reveal(wave, leader);
    }

    fn typical_round_trip(&self, node: NodeId) -> Duration {
        match self {
            Self::Regions(network) => Network::<Message>::typical_round_trip(network, node),
            Self::Steady(_) | Self::Hostile(_) | Self::Starving(_) => Duration::ZERO,
        }
    }

    fn next_healed(&mut self) -> Option<(NodeId, NodeId)> {
        self.network().next_healed()
    }
}

/// Tells an adversarial network the latest roster, which it could work out from the messages.
pub(super) fn leak_roster(world: &mut World, nodes: &NodeSet) {
    if !matches!(world.network_mut(), Links::Hostile(_) | Links::Starving(_)) {
        return;
    }
    let rosters = nodes.iter().filter_map(|node| world.orderer(node).roster());
    let latest = rosters.max_by_key(|roster| roster.round()).cloned();
    match (world.network_mut(), latest) {
        (Links::Hostile(network), Some(roster)) => network.learn(roster),
        (Links::Starving(network), Some(roster)) => network.learn(&roster),
        _ => {}
    }
}

/// Cuts and heals links as `outages` have it now, and returns when that next changes.
pub(super) fn apply_outages(outages: &[Outage], world: &mut World) -> Option<Moment> {
    let now = world.moment();
    let Links::Regions(network) = world.network_mut() else {
        return None;
    };
    let is_on = |outage: &&Outage| (outage.from..outage.until).contains(&now);
    // A link that is healed and cut again at once tells nobody.
    outages
        .iter()
        .for_each(|outage| network.reconnect(outage.node));
    outages
        .iter()
        .filter(is_on)
        .for_each(|outage| network.cut_off(outage.node));
    let changes = outages
        .iter()
        .flat_map(|outage| [outage.from, outage.until]);
    changes.filter(|&moment| moment > now).min()
}

/// Changes the hostile network's weather, and crashes and restarts correct nodes.
pub(super) struct Storm {
    rng: Rng,
    correct: NodeSet,
    next_shift: Time,
    pub(super) restarts: u64,
}

impl Storm {
    pub(super) fn new(correct: NodeSet, seed: u64) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            correct,
            next_shift: Time(0),
            restarts: 0,
        }
    }

    /// To be called once for each delay.
    pub(super) fn rage(&mut self, world: &mut World) -> Result<(), RecoverError> {
        let now = world.now();
        let Links::Hostile(network) = world.network_mut() else {
            return Ok(());
        };
        if now >= self.next_shift {
            self.next_shift = now + network.shift();
        }
        if self.rng.u8(..64) == 0 {
            // Sometimes all at once, as in a power cut.
            let odds = if self.rng.u8(..4) == 0 {
                1
            } else {
                self.correct.len().min(255) as u8
            };
            for node in some_of(&self.correct, odds.max(1), &mut self.rng).iter() {
                world.crash_after_actions(node, self.rng.u8(..40).into());
            }
        }
        let revived = some_of(&self.correct, 12, &mut self.rng);
        self.revive(world, &revived)
    }

    /// Ends the storm for all correct nodes but the `abandoned`.
    pub(super) fn heal(
        &mut self,
        world: &mut World,
        abandoned: &NodeSet,
    ) -> Result<(), RecoverError> {
        if let Links::Hostile(network) = world.network_mut() {
            network.heal(abandoned.clone());
        }
        self.revive(world, &self.correct.difference(abandoned))
    }

    fn revive(&mut self, world: &mut World, nodes: &NodeSet) -> Result<(), RecoverError> {
        for node in nodes.iter() {
            if !world.is_up(node) {
                self.restarts += 1;
                world.restart(node)?;
            }
        }
        Ok(())
    }
}
