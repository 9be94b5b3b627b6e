//! Asymmetric reliable broadcast: every node may broadcast one value.
//!
//! If one member of a closed and safe set delivers a value for an author, every member delivers
//! the same. They all deliver the value of a correct author.

pub(crate) mod instance;
mod message;

use alloc::vec::Vec;

use bytes::Bytes;

use self::instance::{Instance, Phase, Value, Verdict};
pub use self::message::{Action, Event, Message, Vote};
use crate::trust::{Admissible, UnknownNode, View};
use crate::{Digest, Fault, NodeId, NodeSet};

/// One node's part in one broadcast by each node.
///
/// # The driver's duties
///
/// - **Links** are authenticated and lose nothing. Messages of another run never reach this one.
/// - **Flush** after each batch of events. Votes wait for it.
/// - **Tick** now and then, say every 50 ms. Only a faulty author makes it necessary.
///
/// The machine stores nothing, so a node that has lost it must not join the same run again. It
/// holds one value for each node, and two votes for each pair of nodes.
///
/// ```
/// use std::collections::VecDeque;
/// use kith_core::broadcast::{Action, Broadcast, Event};
/// use kith_core::{NodeId, trust::Trust};
///
/// let trust = Trust::symmetric(4)?.admit()?;
/// let nodes = trust.nodes().iter().map(|me| Broadcast::new(&trust, me, 1024));
/// let mut nodes = nodes.collect::<Result<Vec<_>, _>>()?;
///
/// let mut events = VecDeque::from([(NodeId(0), Event::Propose("hello".into()))]);
/// let mut delivered = Vec::new();
/// while let Some((from, event)) = events.pop_front() {
///     let node = &mut nodes[from.index()];
///     for action in [event, Event::Flush].into_iter().flat_map(|event| node.step(event)) {
///         match action {
///             Action::Send { to, message } => events.extend(
///                 to.iter().map(|to| (to, Event::Message { from, message: message.clone() })),
///             ),
///             Action::Deliver { value, .. } => delivered.push(value),
///             _ => {}
///         }
///     }
/// }
/// assert_eq!(delivered, ["hello"; 4]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Broadcast {
    pub(crate) view: View,
    max_value_bytes: usize,
    instances: Vec<Instance<Hashed>>,
    /// The authors whose values have been delivered.
    pub(crate) delivered: NodeSet,
    /// For each author, the peers that its value was relayed to.
    relayed: Vec<NodeSet>,
    /// For each author, the peers that were asked for its value.
    asked: Vec<NodeSet>,
    unsent: Vec<Vote>,
    ticks: usize,
}

#[derive(Clone, Debug)]
struct Hashed(Digest, Bytes);

impl Value for Hashed {
    fn digest(&self) -> Digest {
        self.0
    }
}

impl Broadcast {
    /// The machine of node `me`. All nodes must use the same `max_value_bytes`.
    pub fn new(
        trust: &Admissible,
        me: NodeId,
        max_value_bytes: usize,
    ) -> Result<Self, UnknownNode> {
        Ok(Self {
            view: View::new(trust, me)?,
            max_value_bytes,
            instances: alloc::vec![Instance::default(); trust.size()],
            delivered: NodeSet::new(),
            relayed: alloc::vec![NodeSet::new(); trust.size()],
            asked: alloc::vec![NodeSet::new(); trust.size()],
            unsent: Vec::new(),
            ticks: 0,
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
            Event::Propose(value) => self.upon_propose(value, actions),
            Event::Message { from, message } if self.view.peers.contains(from) => {
                if let Err(fault) = self.upon_message(from, message, actions) {
                    actions.push(Action::Blame { peer: from, fault });
                }
            }
            Event::Message { .. } => {}
            Event::Flush => self.flush(actions),
            Event::Tick => {
                self.fetch_missing(actions);
                self.flush(actions);
            }
        }
    }

    pub(crate) fn value(&self, author: NodeId) -> Option<&Bytes> {
        self.instances
            .get(author.index())?
            .delivered()
            .map(|hashed| &hashed.1)
    }

    fn upon_propose(&mut self, value: Bytes, out: &mut Vec<Action>) {
        let me = self.view.me;
        if value.len() > self.max_value_bytes || self.instances[me.index()].value().is_some() {
            return out.push(Action::Refuse(value));
        }
        let message = Message::Value {
            author: me,
            value: value.clone(),
        };
        send(self.view.peers.clone(), message, out);
        // The first value from oneself is at no fault.
        let _ = self.upon_value(me, me, value, out);
    }

    fn upon_message(
        &mut self,
        from: NodeId,
        message: Message,
        out: &mut Vec<Action>,
    ) -> Result<(), Fault> {
        match message {
            Message::Value { author, value } => self.upon_value(from, author, value, out),
            Message::Votes(votes) => votes.into_iter().try_for_each(|vote| match vote {
                Vote::Echo(author, digest) => {
                    self.upon_vote(Phase::Echo, from, author, digest, out)
                }
                Vote::Ready(author, digest) => {
                    self.upon_vote(Phase::Ready, from, author, digest, out)
                }
            }),
            Message::Fetch(author) => self.upon_fetch(from, author, out),
        }
    }

    fn upon_value(
        &mut self,
        from: NodeId,
        author: NodeId,
        value: Bytes,
        out: &mut Vec<Action>,
    ) -> Result<(), Fault> {
        let instance = self.instances.get_mut(author.index());
        let instance = instance.ok_or(Fault::Malformed)?;
        if value.len() > self.max_value_bytes {
            return Err(Fault::Oversized);
        }
        let digest = Digest::of(&value);
        let verdict = instance.judge(&self.view, digest, from == author)?;
        if verdict != Verdict::Ignore {
            instance.replace_value(Some(Hashed(digest, value)));
        }
        if verdict == Verdict::Echo {
            self.unsent.push(Vote::Echo(author, digest));
            self.upon_vote(Phase::Echo, self.view.me, author, digest, out)?;
        }
        self.deliver_if_due(author, out);
        Ok(())
    }

    fn upon_vote(
        &mut self,
        phase: Phase,
        voter: NodeId,
        author: NodeId,
        digest: Digest,
        out: &mut Vec<Action>,
    ) -> Result<(), Fault> {
        let instance = self.instances.get_mut(author.index());
        let instance = instance.ok_or(Fault::Malformed)?;
        let outcome = instance.upon_vote(&self.view, phase, voter, digest)?;
        if outcome.is_some_and(|outcome| outcome.send_ready) {
            self.unsent.push(Vote::Ready(author, digest));
        }
        self.deliver_if_due(author, out);
        Ok(())
    }

    fn upon_fetch(
        &mut self,
        from: NodeId,
        author: NodeId,
        out: &mut Vec<Action>,
    ) -> Result<(), Fault> {
        let instance = self.instances.get(author.index()).ok_or(Fault::Malformed)?;
        if let Some(Hashed(_, value)) = instance.value()
            && self.relayed[author.index()].insert(from)
        {
            let message = Message::Value {
                author,
                value: value.clone(),
            };
            send(NodeSet::of(from), message, out);
        }
        Ok(())
    }

    fn deliver_if_due(&mut self, author: NodeId, out: &mut Vec<Action>) {
        if !self.delivered.contains(author)
            && let Some(value) = self.value(author).cloned()
        {
            self.delivered.insert(author);
            out.push(Action::Deliver { author, value });
        }
    }

    fn fetch_missing(&mut self, out: &mut Vec<Action>) {
        self.ticks = self.ticks.wrapping_add(1);
        for author in self.view.peers.difference(&self.delivered).iter() {
            if let Some(source) =
                self.instances[author.index()].source(&self.view, author, self.ticks)
                && self.asked[author.index()].insert(source)
            {
                send(NodeSet::of(source), Message::Fetch(author), out);
            }
        }
    }

    fn flush(&mut self, out: &mut Vec<Action>) {
        if !self.unsent.is_empty() {
            let votes = core::mem::take(&mut self.unsent);
            send(self.view.peers.clone(), Message::Votes(votes), out);
        }
    }
}

fn send(to: NodeSet, message: Message, out: &mut Vec<Action>) {
    out.push(Action::Send { to, message });
}
