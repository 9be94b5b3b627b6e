//! The events and actions of broadcast and gather.

use kith_core::{NodeId, broadcast, gather};
use serde_json::{Value, json};

use super::{Names, other, payload};

impl Names<'_> {
    pub(super) fn broadcast_event(self, event: &broadcast::Event) -> Value {
        use broadcast::Event;
        match event {
            Event::Propose(value) => payload("propose", value),
            Event::Message { from, message } => self.receive(*from, self.broadcast(message)),
            Event::Flush => json!({"type": "flush"}),
            Event::Tick => json!({"type": "tick"}),
            _ => other(event),
        }
    }

    pub(super) fn broadcast_action(self, action: &broadcast::Action) -> Value {
        use broadcast::Action;
        match action {
            Action::Send { to, message } => self.send(to, self.broadcast(message)),
            Action::Deliver { author, value } => self.value("deliver", *author, value),
            Action::Refuse(value) => payload("refuse", value),
            Action::Blame { peer, fault } => self.blame(*peer, *fault),
            _ => other(action),
        }
    }

    pub(super) fn gather_event(self, event: &gather::Event) -> Value {
        use gather::Event;
        match event {
            Event::Propose(value) => payload("propose", value),
            Event::Message { from, message } => self.receive(*from, self.gather(message)),
            Event::Flush => json!({"type": "flush"}),
            Event::Tick => json!({"type": "tick"}),
            _ => other(event),
        }
    }

    pub(super) fn gather_action(self, action: &gather::Action) -> Value {
        use gather::Action;
        match action {
            Action::Send { to, message } => self.send(to, self.gather(message)),
            Action::Deliver(values) => {
                let values = values.iter().map(|(a, v)| self.value("value", *a, v));
                json!({"type": "deliver", "values": Value::from_iter(values)})
            }
            Action::Refuse(value) => payload("refuse", value),
            Action::Blame { peer, fault } => self.blame(*peer, *fault),
            _ => other(action),
        }
    }

    fn broadcast(self, message: &broadcast::Message) -> Value {
        use broadcast::{Message, Vote};
        let on = |kind, author: &NodeId, digest| json!({"type": kind, "author": self.node(*author), "digest": digest});
        match message {
            Message::Value { author, value } => self.value("value", *author, value),
            Message::Votes(votes) => {
                let votes = votes.iter().map(|vote| match vote {
                    Vote::Echo(author, digest) => on("echo", author, digest),
                    Vote::Ready(author, digest) => on("ready", author, digest),
                    _ => other(vote),
                });
                json!({"type": "votes", "votes": Value::from_iter(votes)})
            }
            Message::Fetch(author) => json!({"type": "fetch", "author": self.node(*author)}),
            _ => other(message),
        }
    }

    fn gather(self, message: &gather::Message) -> Value {
        use gather::Message;
        match message {
            Message::Broadcast(message) => self.broadcast(message),
            Message::DistributeS(set) => json!({"type": "distribute_s", "authors": self.set(set)}),
            Message::DistributeT(set) => json!({"type": "distribute_t", "authors": self.set(set)}),
            Message::Ack => json!({"type": "ack"}),
            Message::Ready => json!({"type": "ready"}),
            Message::Confirm => json!({"type": "confirm"}),
            _ => other(message),
        }
    }

    fn value(self, kind: &str, author: NodeId, value: &[u8]) -> Value {
        let mut described = payload(kind, value);
        described["author"] = self.node(author).into();
        described
    }
}
