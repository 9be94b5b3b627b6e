//! The network, as the script has set it.

use std::collections::BTreeMap;

use arbitrary::Arbitrary;
use kith_core::ordering::Message;
use kith_core::{NodeId, NodeSet, epochs};
use kith_memory::Time;
use kith_memory::epochs::Packet;
use kith_memory::network::{Envelope, Network, Wire};

use super::liar::Lie;
use crate::FAULTY;

#[derive(Clone, Copy, Debug, Arbitrary)]
pub(crate) enum Fate {
    Late(u8),
    Twice(u8),
    Lost,
    VerticesLost,
}

#[derive(Debug, Arbitrary)]
pub(crate) enum Weather {
    /// Sets the fate of what these senders send to these recipients.
    Link(NodeSet, NodeSet, Fate),
    Isolate(NodeId),
    Heal,
    /// Changes what the faulty node tells these nodes.
    Lie(NodeSet, Lie),
}

/// What travels between the nodes of a cluster.
pub(crate) trait Cargo: Clone {
    fn ordering(&self) -> Option<&Message>;

    /// With another message of ordering in place of its own.
    fn with(&self, message: Message) -> Self;
}

impl Cargo for Message {
    fn ordering(&self) -> Option<&Message> {
        Some(self)
    }

    fn with(&self, message: Message) -> Self {
        message
    }
}

impl Cargo for Packet {
    fn ordering(&self) -> Option<&Message> {
        match self.content.message()? {
            epochs::Message::Ordering(_, message) => Some(message),
            _ => None,
        }
    }

    fn with(&self, message: Message) -> Self {
        let mut packet = self.clone();
        if let Some(&epochs::Message::Ordering(epoch, _)) = self.content.message() {
            packet.content = epochs::Message::Ordering(epoch, message).into();
        }
        packet
    }
}

#[derive(Default)]
pub(crate) struct Links {
    fates: BTreeMap<(NodeId, NodeId), Fate>,
    lies: BTreeMap<NodeId, Lie>,
}

impl Links {
    pub(crate) fn change(&mut self, weather: Weather, nodes: &NodeSet) {
        match weather {
            Weather::Link(from, to, fate) => self.set(&from, &to, fate),
            Weather::Isolate(node) => self.isolate(node, nodes),
            Weather::Heal => self.heal(),
            Weather::Lie(to, lie) => self.lies.extend(to.iter().map(|to| (to, lie.clone()))),
        }
    }

    fn isolate(&mut self, node: NodeId, nodes: &NodeSet) {
        self.set(&NodeSet::of(node), nodes, Fate::Lost);
        self.set(nodes, &NodeSet::of(node), Fate::Lost);
    }

    fn set(&mut self, from: &NodeSet, to: &NodeSet, fate: Fate) {
        for from in from.iter().take(8) {
            let links = to.iter().take(8).map(|to| ((from, to), fate));
            self.fates.extend(links);
        }
    }

    pub(crate) fn heal(&mut self) {
        self.fates.clear();
    }
}

impl<M: Cargo> Network<M> for Links {
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>) {
        let ordering = || envelope.message.ordering();
        let mut delay = Time::DELAY;
        match self.fates.get(&(envelope.from, envelope.to)) {
            Some(Fate::Lost) => return,
            Some(Fate::VerticesLost) if ordering().is_some_and(|message| message.is_bulk()) => {
                return;
            }
            Some(&Fate::Late(steps)) => delay = Time(u64::from(steps).max(4)),
            Some(&Fate::Twice(steps)) => {
                wire.schedule(wire.now() + delay + Time(steps.into()), envelope.clone());
            }
            _ => {}
        }
        let at = wire.now() + delay;
        match self.lies.get_mut(&envelope.to) {
            Some(lie)
                if envelope.from == FAULTY
                    && let Some(truth) = ordering() =>
            {
                for told in lie.tell(truth) {
                    wire.schedule(at, envelope.with(envelope.message.with(told)));
                }
            }
            _ => wire.schedule(at, envelope),
        }
    }
}
