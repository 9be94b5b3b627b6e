//! Which hosts are linked, and what travels between them.

use std::rc::Rc;

use kith_core::NodeId;
use kith_core::epochs::{Answer, Contact, Event, Message, Question};
use kith_core::proof::PublicKey;

use super::drive::Due;
use super::host::State;
use super::{Cluster, Observer};
use crate::Time;
use crate::network::{Envelope, Network};

/// What one host sends to another.
#[derive(Clone, Debug)]
pub struct Packet {
    /// The key that the sender presents.
    pub key: PublicKey,
    /// What it sends.
    pub content: Content,
}

/// What a [`Packet`] holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Content {
    /// From one machine to another.
    Message(Message),
    /// A follower's question, with a number of its own.
    Question(u64, Box<Question>),
    /// The answer to the question with this number.
    Answer(u64, Box<Answer>),
}

impl State {
    fn contact(&self, other: &Self) -> Option<&Contact> {
        let (contacts, key) = (self.session.contacts.as_ref()?, other.key()?);
        contacts.peers.iter().find(|contact| contact.key == key)
    }

    fn dials(&self, other: &Self) -> bool {
        self.contact(other)
            .is_some_and(|contact| contact.is_dialled)
    }

    /// As a contact, or as a guest.
    fn lets_in(&self, other: &Self) -> bool {
        let latest = self.lineage.latest();
        self.contact(other).is_some()
            || other.lineage.latest().number() > latest.number()
            || latest.retired().any(|(_, key)| Some(key) == other.key())
    }
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// Makes and drops the links of `host`. One that is up lasts while each end lets the other in.
    pub(super) fn relink(&mut self, host: NodeId) {
        for peer in self.hosts().filter(|&peer| peer != host) {
            let (a, b) = (&self.hosts[host.index()], &self.hosts[peer.index()]);
            let was_up = b.session.links.iter().any(|&(_, other)| other == host);
            let is_wanted = (was_up || a.dials(b) || b.dials(a)) && a.lets_in(b) && b.lets_in(a);
            match a.key().zip(b.key()).filter(|_| is_wanted) {
                Some((own, theirs)) if !was_up => {
                    self.hosts[host.index()]
                        .session
                        .links
                        .insert((theirs, peer));
                    self.hosts[peer.index()].session.links.insert((own, host));
                    self.announce_link(host, peer);
                }
                None if was_up => {
                    for (end, other) in [(host, peer), (peer, host)] {
                        self.hosts[end.index()]
                            .session
                            .links
                            .retain(|link| link.1 != other);
                    }
                }
                _ => {}
            }
        }
    }

    /// Tells both ends, if the two are linked.
    pub(super) fn announce_link(&mut self, a: NodeId, b: NodeId) {
        for (end, other) in [(a, b), (b, a)] {
            let mut links = self.hosts[end.index()].session.links.iter();
            if let Some(&(peer, _)) = links.find(|link| link.1 == other) {
                let is_first_release = false;
                self.put_off(
                    end,
                    Time(0),
                    Due::Event(Event::Connected {
                        peer,
                        is_first_release,
                    }),
                );
            }
        }
    }

    pub(super) fn send(
        &mut self,
        from: NodeId,
        keys: impl IntoIterator<Item = PublicKey>,
        content: Content,
    ) {
        let state = &self.hosts[from.index()];
        let Some(key) = state.key() else { return };
        let packet = Rc::new(Packet { key, content });
        for key in keys {
            for &(_, to) in state
                .session
                .links
                .range((key, NodeId(0))..=(key, NodeId(u16::MAX)))
            {
                let message = Rc::clone(&packet);
                self.network
                    .send(Envelope { from, to, message }, &mut self.wire);
            }
        }
    }

    /// Questions and answers need no link.
    pub(super) fn post(&mut self, from: NodeId, to: NodeId, packet: Packet) {
        let message = Rc::new(packet);
        self.network
            .send(Envelope { from, to, message }, &mut self.wire);
    }

    pub(super) fn deliver(&mut self, envelope: Envelope<Packet>) {
        let Some(Envelope { from, to, message }) = self.network.intercept(envelope, &mut self.wire)
        else {
            return;
        };
        let Packet { key, content } = Rc::unwrap_or_clone(message);
        match content {
            Content::Message(message) if self.options.encode => {
                self.step(to, Event::received(key, message.encode()));
            }
            Content::Message(message) => self.step(to, Event::Message { from: key, message }),
            Content::Question(number, question) => self.upon_question(to, from, number, *question),
            Content::Answer(number, answer) => self.upon_answer(to, key, number, answer),
        }
    }
}
