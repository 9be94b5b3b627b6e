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
    fn contact(&self, key: PublicKey) -> Option<&Contact> {
        let contacts = self.session.contacts.as_ref()?;
        contacts.peers.iter().find(|contact| contact.key == key)
    }

    fn dials(&self, key: PublicKey) -> bool {
        self.contact(key).is_some_and(|contact| contact.is_dialled)
    }

    /// As a contact, or as a guest.
    fn lets_in(&self, other: &Self, key: PublicKey) -> bool {
        let (latest, theirs) = (self.lineage.latest(), other.lineage.latest());
        self.contact(key).is_some()
            || theirs.number() > latest.number()
            || latest.retired().any(|(_, retired)| retired == key)
            || (theirs.number() < latest.number() && theirs.holder_of(key).is_some())
    }

    /// The keys of both ends of its link with `peer`, its own first.
    fn link(&self, peer: NodeId) -> Option<[PublicKey; 2]> {
        let mut links = self.session.links.iter();
        let (&(theirs, _), &own) = links.find(|((_, other), _)| *other == peer)?;
        Some([own, theirs])
    }

    /// The keys under which the two should be linked, given the link that is `up`. One under the keys
    /// that they present lasts while each end lets the other in. Failing that, a host answers under
    /// whichever of its keys is dialled.
    fn wanted_link(&self, other: &Self, up: Option<[PublicKey; 2]>) -> Option<[PublicKey; 2]> {
        let (own, theirs) = self.key().zip(other.key())?;
        let is_sought = up == Some([own, theirs]) || self.dials(theirs) || other.dials(own);
        if is_sought && self.lets_in(other, theirs) && other.lets_in(self, own) {
            return Some([own, theirs]);
        }
        let dialled = |caller: &Self, key, called: &Self| {
            let mut keys = called.keys.iter().copied();
            keys.find(|&asked| caller.dials(asked) && called.lets_in(caller, key))
        };
        let links = [
            dialled(self, own, other).map(|asked| [own, asked]),
            dialled(other, theirs, self).map(|asked| [asked, theirs]),
        ];
        up.filter(|_| links.contains(&up)).or(links[0]).or(links[1])
    }
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// Makes and drops the links of `host`.
    pub(super) fn relink(&mut self, host: NodeId) {
        for peer in self.hosts().filter(|&peer| peer != host) {
            let other = &self.hosts[peer.index()];
            let up = other.link(host);
            let wanted = other.wanted_link(&self.hosts[host.index()], up);
            if wanted == up {
                continue;
            }
            let reversed = wanted.map(|[theirs, own]| [own, theirs]);
            for (end, other, keys) in [(host, peer, reversed), (peer, host, wanted)] {
                let links = &mut self.hosts[end.index()].session.links;
                links.retain(|&(_, linked), _| linked != other);
                links.extend(keys.map(|[own, theirs]| ((theirs, other), own)));
            }
            self.announce_link(host, peer);
        }
    }

    /// Tells both ends, if the two are linked.
    pub(super) fn announce_link(&mut self, a: NodeId, b: NodeId) {
        for (end, other) in [(a, b), (b, a)] {
            if let Some([_, peer]) = self.hosts[end.index()].link(other) {
                let event = Event::Connected {
                    peer,
                    is_first_release: false,
                };
                self.put_off(end, Time(0), Due::Event(event));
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
        let mut packet = Rc::new(Packet { key, content });
        for key in keys {
            let hosts = (key, NodeId(0))..=(key, NodeId(u16::MAX));
            for (&(_, to), &own) in state.session.links.range(hosts) {
                if packet.key != own {
                    Rc::make_mut(&mut packet).key = own;
                }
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
