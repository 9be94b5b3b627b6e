//! The network, as the script has set it.

use std::collections::BTreeMap;

use arbitrary::Arbitrary;
use kith_core::ordering::Message;
use kith_core::{NodeId, NodeSet};
use kith_memory::Time;
use kith_memory::network::{Envelope, Network, Wire};

use super::liar::Lie;
use crate::FAULTY;

#[derive(Clone, Copy, Debug, Arbitrary)]
pub(super) enum Fate {
    Late(u8),
    Twice(u8),
    Lost,
    VerticesLost,
}

#[derive(Default)]
pub(super) struct Links {
    fates: BTreeMap<(NodeId, NodeId), Fate>,
    lies: BTreeMap<NodeId, Lie>,
}

impl Links {
    pub(super) fn set(&mut self, from: &NodeSet, to: &NodeSet, fate: Fate) {
        for from in from.iter().take(8) {
            let links = to.iter().take(8).map(|to| ((from, to), fate));
            self.fates.extend(links);
        }
    }

    pub(super) fn lie(&mut self, to: &NodeSet, lie: &Lie) {
        self.lies.extend(to.iter().map(|to| (to, lie.clone())));
    }

    pub(super) fn heal(&mut self) {
        self.fates.clear();
    }
}

impl Network<Message> for Links {
    fn send(&mut self, envelope: Envelope<Message>, wire: &mut Wire<Message>) {
        let mut delay = Time::DELAY;
        match self.fates.get(&(envelope.from, envelope.to)) {
            Some(Fate::Lost) => return,
            Some(Fate::VerticesLost) if envelope.message.is_bulk() => return,
            Some(&Fate::Late(steps)) => delay = Time(u64::from(steps).max(4)),
            Some(&Fate::Twice(steps)) => {
                wire.schedule(wire.now() + delay + Time(steps.into()), envelope.clone());
            }
            _ => {}
        }
        let at = wire.now() + delay;
        match self.lies.get_mut(&envelope.to) {
            Some(lie) if envelope.from == FAULTY => {
                for message in lie.tell(&envelope.message) {
                    wire.schedule(at, envelope.with(message));
                }
            }
            _ => wire.schedule(at, envelope),
        }
    }
}
