//! A network in lockstep, but for the choices of a run.

use kith_core::NodeId;
use kith_memory::Packet;
use kith_memory::Time;
use kith_memory::network::{Envelope, Network, Wire};

use super::Choice;
use super::story::{NODES, delay_at};

/// The copy of a liar is the host after the founders.
pub(super) const TWIN: NodeId = NodeId(NODES);

pub(super) struct Script {
    pub(super) choices: Vec<Choice>,
}

impl Network<Packet> for Script {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        let (now, mut arrival) = (delay_at(wire.moment()), wire.moment() + Time::DELAY.into());
        let [from, to] = [envelope.from, envelope.to].map(|host| self.node_of(host));
        for choice in self.choices.iter().filter(|choice| choice.delay() <= now) {
            let (lasts, end) = (now < choice.end(), Time::delays(choice.end()).into());
            match *choice {
                Choice::Lose { node, to: peer, .. } if lasts && (node, peer) == (from, to) => {
                    return;
                }
                Choice::Cut { node, .. } if lasts && (node == from || node == to) => return,
                Choice::Slow { node, .. } if node == from => arrival = arrival.max(end),
                Choice::Deaf { node, .. } if node == to => arrival = arrival.max(end),
                Choice::Twin { node, audience, .. }
                    if node == from && (audience >> to.0 & 1 == 1) != (envelope.from == TWIN) =>
                {
                    return;
                }
                _ => {}
            }
        }
        wire.schedule_at(arrival, envelope);
    }
}

impl Script {
    fn node_of(&self, host: NodeId) -> NodeId {
        let liar = self.choices.iter().find_map(|choice| match *choice {
            Choice::Twin { node, .. } if host == TWIN => Some(node),
            _ => None,
        });
        liar.unwrap_or(host)
    }
}
