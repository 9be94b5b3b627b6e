//! The driver of one broadcast or one gather.

use std::rc::Rc;

use kith_core::{Bytes, NodeId, NodeSet, broadcast, gather};

use crate::Time;
use crate::network::{Envelope, Network, Wire};

/// The events that broadcast and gather both have.
enum Input<M> {
    Propose(Bytes),
    Message(NodeId, M),
    Flush,
    Tick,
}

macro_rules! runner {
    ($(#[$doc:meta])* $name:ident, $machine:ident) => {
        $(#[$doc])*
        ///
        /// `step` feeds an event to the machine of a node and returns its actions, so it can also
        /// record, crash or misbehave. Sends are carried out, and all other actions are returned in
        /// order, each with its node.
        pub fn $name(
            nodes: &NodeSet,
            proposals: impl IntoIterator<Item = (NodeId, Bytes)>,
            network: impl Network<$machine::Message>,
            mut step: impl FnMut(Time, NodeId, $machine::Event) -> Vec<$machine::Action>,
        ) -> Vec<(NodeId, $machine::Action)> {
            use $machine::{Action, Event};
            let mut outputs = Vec::new();
            run(nodes, proposals, network, |now, node, input| {
                let event = match input {
                    Input::Propose(value) => Event::Propose(value),
                    Input::Message(from, message) => Event::Message { from, message },
                    Input::Flush => Event::Flush,
                    Input::Tick => Event::Tick,
                };
                let mut sends = Vec::new();
                for action in step(now, node, event) {
                    match action {
                        Action::Send { to, message } => sends.push((to, message)),
                        output => outputs.push((node, output)),
                    }
                }
                sends
            });
            outputs
        }
    };
}

runner! {
    /// Runs a broadcast among `nodes` until nothing more happens.
    run_broadcast, broadcast
}

runner! {
    /// Runs a gather among `nodes` until nothing more happens.
    run_gather, gather
}

fn run<M: Clone>(
    nodes: &NodeSet,
    proposals: impl IntoIterator<Item = (NodeId, Bytes)>,
    mut network: impl Network<M>,
    mut step: impl FnMut(Time, NodeId, Input<M>) -> Vec<(NodeSet, M)>,
) {
    let mut wire = Wire::new();
    let mut inputs: Vec<_> = proposals
        .into_iter()
        .map(|(node, value)| (node, Input::Propose(value)))
        .collect();
    // A tick asks one more node for a missing value, so this many quiet ones have asked them all.
    let mut quiet_ticks = 0;
    while quiet_ticks <= nodes.len() {
        let touched: NodeSet = inputs.iter().map(|&(node, _)| node).collect();
        for (from, input) in inputs
            .drain(..)
            .chain(touched.iter().map(|node| (node, Input::Flush)))
        {
            for (to, message) in step(wire.now(), from, input) {
                let message = Rc::new(message);
                for to in to.intersection(nodes).iter() {
                    let message = Rc::clone(&message);
                    network.send(Envelope { from, to, message }, &mut wire);
                }
            }
        }
        if let Some(next) = wire.next_arrival() {
            quiet_ticks = 0;
            let arrived = wire
                .advance(next)
                .into_iter()
                .filter_map(|e| network.intercept(e, &mut wire));
            inputs.extend(
                arrived.map(|e| (e.to, Input::Message(e.from, Rc::unwrap_or_clone(e.message)))),
            );
        } else {
            quiet_ticks += 1;
            wire.advance(wire.moment() + Time::TICK.into());
            inputs.extend(nodes.iter().map(|node| (node, Input::Tick)));
        }
    }
}
