//! Asymmetric gather: every node contributes a value, and each delivers a set of them.
//!
//! The sets of the members of a closed and safe set agree wherever they overlap. With
//! [`Variant::Constant`] they also share a *common core*: the values of one member's whole quorum.

mod collector;
pub(crate) mod gate;
mod message;

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use self::collector::Collector;
use self::gate::{Gate, Signal};
pub use self::message::{Action, Event, Message};
use crate::broadcast::{self, Broadcast};
use crate::trust::{Admissible, UnknownNode};
use crate::{Fault, NodeId, NodeSet};

/// Which of the paper's protocols to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Variant {
    /// Algorithm 3, which has a common core under any trust.
    Constant,
    /// Algorithms 1 and 2. It is shorter, but may have no common core unless all nodes share one
    /// threshold.
    ThreeRound,
}

/// One node's part in one gather.
///
/// The driver's duties are those of a [`Broadcast`]. Every correct node must propose, and must keep
/// stepping after it has delivered, because others may still need it.
///
/// ```
/// use std::collections::VecDeque;
/// use kith_core::gather::{Action, Event, Gather, Variant};
/// use kith_core::trust::Trust;
///
/// let trust = Trust::symmetric(4)?.admit()?;
/// let nodes = trust.nodes().iter().map(|me| Gather::new(&trust, me, Variant::Constant, 1024));
/// let mut nodes = nodes.collect::<Result<Vec<_>, _>>()?;
///
/// let propose = |me| (me, Event::Propose(trust.name(me).to_owned().into()));
/// let mut events: VecDeque<_> = trust.nodes().iter().map(propose).collect();
/// let mut outputs = Vec::new();
/// while let Some((from, event)) = events.pop_front() {
///     let node = &mut nodes[from.index()];
///     for action in [event, Event::Flush].into_iter().flat_map(|event| node.step(event)) {
///         match action {
///             Action::Send { to, message } => events.extend(
///                 to.iter().map(|to| (to, Event::Message { from, message: message.clone() })),
///             ),
///             Action::Deliver(values) => outputs.push(values),
///             _ => {}
///         }
///     }
/// }
/// let core = outputs[0].iter().filter(|value| outputs.iter().all(|set| set.contains(value)));
/// assert!(outputs.len() == 4 && core.count() >= 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Gather {
    variant: Variant,
    /// Its delivered authors are the paper's S.
    broadcast: Broadcast,
    /// Their union is T.
    s_sets: Collector,
    /// Their union is U.
    t_sets: Collector,
    gate: Gate,
    sent_s: bool,
    sent_t: bool,
    delivered: bool,
}

impl Gather {
    /// The machine of node `me`. All nodes must use the same `variant` and `max_value_bytes`.
    pub fn new(
        trust: &Admissible,
        me: NodeId,
        variant: Variant,
        max_value_bytes: usize,
    ) -> Result<Self, UnknownNode> {
        Ok(Self {
            variant,
            broadcast: Broadcast::new(trust, me, max_value_bytes)?,
            s_sets: Collector::default(),
            t_sets: Collector::default(),
            gate: Gate::default(),
            sent_s: false,
            sent_t: false,
            delivered: false,
        })
    }

    /// Takes in one event, and returns what to do.
    pub fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        self.step_into(event, &mut actions);
        actions
    }

    /// Like [`step`](Self::step), but appends to `actions`.
    pub fn step_into(&mut self, event: Event, actions: &mut Vec<Action>) {
        match event {
            Event::Propose(value) => self.step_child(broadcast::Event::Propose(value), actions),
            Event::Message { from, message } => self.upon_message(from, message, actions),
            Event::Flush => self.step_child(broadcast::Event::Flush, actions),
            Event::Tick => self.step_child(broadcast::Event::Tick, actions),
        }
        self.upon_quorum_of_values(actions);
        self.upon_contained_s(actions);
        self.upon_gate_votes(actions);
        self.upon_t_due(actions);
        self.upon_quorum_of_t(actions);
    }

    fn step_child(&mut self, event: broadcast::Event, out: &mut Vec<Action>) {
        for action in self.broadcast.step(event) {
            out.push(match action {
                broadcast::Action::Send { to, message } => Action::Send {
                    to,
                    message: Message::Broadcast(message),
                },
                broadcast::Action::Deliver { .. } => continue,
                broadcast::Action::Refuse(value) => Action::Refuse(value),
                broadcast::Action::Blame { peer, fault } => Action::Blame { peer, fault },
            });
        }
    }

    fn upon_message(&mut self, from: NodeId, message: Message, out: &mut Vec<Action>) {
        let view = &self.broadcast.view;
        if !view.peers.contains(from) {
            return;
        }
        match message {
            Message::Broadcast(message) => {
                self.step_child(broadcast::Event::Message { from, message }, out);
            }
            Message::DistributeS(set) | Message::DistributeT(set)
                if !set.iter().all(|author| view.is_node(author)) =>
            {
                out.push(Action::Blame {
                    peer: from,
                    fault: Fault::Malformed,
                });
            }
            Message::DistributeS(set) => self.s_sets.receive(from, set),
            Message::DistributeT(set) => self.t_sets.receive(from, set),
            Message::Ack => _ = self.gate.acks.insert(from),
            Message::Ready => _ = self.gate.count(Signal::Ready, from),
            Message::Confirm => _ = self.gate.count(Signal::Confirm, from),
        }
    }

    fn upon_quorum_of_values(&mut self, out: &mut Vec<Action>) {
        let s = &self.broadcast.delivered;
        if !self.sent_s && self.broadcast.view.is_quorum(s) {
            self.sent_s = true;
            self.send_to_all(Message::DistributeS(s.clone()), out);
            if let Some(me) = self.listening_self() {
                self.s_sets.receive(me, s.clone());
            }
        }
    }

    fn upon_contained_s(&mut self, out: &mut Vec<Action>) {
        if self.sent_t {
            return;
        }
        let mut to = self.s_sets.absorb(&self.broadcast.delivered);
        if self.variant == Variant::Constant {
            let me = self.broadcast.view.me;
            if to.remove(me) {
                self.gate.acks.insert(me);
            }
            if !to.is_empty() {
                out.push(Action::Send {
                    to,
                    message: Message::Ack,
                });
            }
        }
    }

    fn upon_gate_votes(&mut self, out: &mut Vec<Action>) {
        while self.variant == Variant::Constant
            && let Some(signal) = self.gate.next_signal(&self.broadcast.view, &NodeSet::new())
        {
            let message = match signal {
                Signal::Ready => Message::Ready,
                Signal::Confirm => Message::Confirm,
            };
            self.send_to_all(message, out);
        }
    }

    fn upon_t_due(&mut self, out: &mut Vec<Action>) {
        let view = &self.broadcast.view;
        let due = !self.sent_t
            && match self.variant {
                Variant::Constant => self.gate.is_open(view, &NodeSet::new()),
                Variant::ThreeRound => view.is_quorum(&self.s_sets.senders),
            };
        if due {
            self.sent_t = true;
            self.send_to_all(Message::DistributeT(self.s_sets.union.clone()), out);
            if let Some(me) = self.listening_self() {
                self.t_sets.receive(me, self.s_sets.union.clone());
            }
        }
    }

    fn upon_quorum_of_t(&mut self, out: &mut Vec<Action>) {
        if self.delivered {
            return;
        }
        self.t_sets.absorb(&self.broadcast.delivered);
        if self.broadcast.view.is_quorum(&self.t_sets.senders) {
            self.delivered = true;
            let pair = |author| Some((author, self.broadcast.value(author)?.clone()));
            out.push(Action::Deliver(
                self.t_sets.union.iter().filter_map(pair).collect(),
            ));
        }
    }

    /// A node hears its own sets only if it is part of its own quorums.
    fn listening_self(&self) -> Option<NodeId> {
        let view = &self.broadcast.view;
        view.named.contains(view.me).then_some(view.me)
    }

    fn send_to_all(&self, message: Message, out: &mut Vec<Action>) {
        let to: NodeSet = self.broadcast.view.peers.clone();
        out.push(Action::Send { to, message });
    }
}
