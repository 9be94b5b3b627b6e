//! The network, as the script has set it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use arbitrary::Arbitrary;
use kith_core::{NodeId, NodeSet};
use kith_memory::network::{Envelope, Network, Wire};
use kith_memory::{Packet, Time};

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

/// The script and the run share it.
#[derive(Clone, Default)]
pub(super) struct Links {
    fates: Rc<RefCell<BTreeMap<(NodeId, NodeId), Fate>>>,
    lies: Rc<RefCell<BTreeMap<NodeId, Lie>>>,
}

impl Links {
    pub(super) fn change(&self, weather: Weather, nodes: &NodeSet) {
        match weather {
            Weather::Link(from, to, fate) => self.set(&from, &to, fate),
            Weather::Isolate(node) => {
                self.set(&NodeSet::of(node), nodes, Fate::Lost);
                self.set(nodes, &NodeSet::of(node), Fate::Lost);
            }
            Weather::Heal => self.fates.borrow_mut().clear(),
            Weather::Lie(to, lie) => {
                (self.lies.borrow_mut()).extend(to.iter().map(|to| (to, lie.clone())))
            }
        }
    }

    fn set(&self, from: &NodeSet, to: &NodeSet, fate: Fate) {
        for from in from.iter().take(8) {
            let links = to.iter().take(8).map(|to| ((from, to), fate));
            self.fates.borrow_mut().extend(links);
        }
    }
}

impl Network<Packet> for Links {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        let (ordering, mut at) = (envelope.ordering(), wire.now() + Time::DELAY);
        match self.fates.borrow().get(&(envelope.from, envelope.to)) {
            Some(Fate::Lost) => return,
            Some(Fate::VerticesLost) if ordering.is_some_and(|(_, sent)| sent.is_bulk()) => return,
            Some(&Fate::Late(steps)) => at = wire.now() + Time(u64::from(steps).max(4)),
            Some(&Fate::Twice(steps)) => wire.schedule(at + Time(steps.into()), envelope.clone()),
            _ => {}
        }
        match (self.lies.borrow_mut().get_mut(&envelope.to), ordering) {
            (Some(lie), Some((epoch, truth))) if envelope.from == FAULTY => {
                for told in lie.tell(truth) {
                    wire.schedule(at, envelope.with_ordering(epoch, told));
                }
            }
            _ => wire.schedule(at, envelope),
        }
    }
}
