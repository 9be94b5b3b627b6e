//! Which hosts are linked, and what travels between them.

use std::rc::Rc;

use kith_core::epochs::{Message, Recipients};
use kith_core::proof::PublicKey;
use kith_core::replica::{self, Channel, Event, Peer, Peers};
use kith_core::{Bytes, NodeId, NodeSet, ordering};

use crate::Time;
use crate::drive::Due;
use crate::host::State;
use crate::network::{Envelope, Network};
use crate::{Cluster, Observer};

/// What one host sends to another.
#[derive(Clone, Debug)]
pub struct Packet {
    /// The key that the sender presents.
    pub key: PublicKey,
    /// What it sends.
    pub content: replica::Packet,
    /// When it was sent, as a serial number of the cluster.
    serial: u64,
}

pub(crate) struct Link {
    /// Of both ends, this one first.
    keys: [PublicKey; 2],
    /// When it was made, as a serial number of the cluster.
    serial: u64,
}

impl Envelope<Packet> {
    /// The message of ordering that it holds, if any, with the number of its epoch.
    pub fn ordering(&self) -> Option<(u64, &ordering::Message)> {
        match self.message.content.message()? {
            Message::Ordering(epoch, message) => Some((*epoch, message)),
            _ => None,
        }
    }

    /// The same with another message of ordering.
    #[must_use]
    pub fn with_ordering(&self, epoch: u64, message: ordering::Message) -> Self {
        let content = Message::Ordering(epoch, message).into();
        self.with(Packet {
            content,
            ..*self.message
        })
    }
}

impl State {
    /// The key that it presents, while it runs.
    fn key(&self) -> Option<PublicKey> {
        Some(self.session.peers.as_ref()?.own_key)
    }

    fn peer(&self, key: PublicKey) -> Option<&Peer> {
        let peers = self.session.peers.as_ref()?;
        peers.peers.iter().find(|peer| peer.key == key)
    }

    fn dials(&self, key: PublicKey) -> bool {
        self.peer(key).is_some_and(|peer| peer.address.is_some())
    }

    /// As a peer, a follower or a guest.
    fn lets_in(&self, other: &Self, key: PublicKey) -> bool {
        let (latest, theirs) = (self.lineage.latest(), other.lineage.latest());
        self.peer(key).is_some()
            || self.settings.followers.admits(key)
            || theirs.number() > latest.number()
            || latest.retired().any(|(_, retired)| retired == key)
            || (theirs.number() < latest.number() && theirs.holder_of(key).is_some())
    }

    fn link(&self, peer: NodeId) -> Option<[PublicKey; 2]> {
        Some(self.session.links.get(&peer)?.keys)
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
    /// The hosts that `host` is linked with under this key of theirs, each with its own key on that link.
    fn links_to(&self, host: NodeId, key: PublicKey) -> impl Iterator<Item = (NodeId, PublicKey)> {
        let holders = self.holders.get(&key).into_iter().flat_map(NodeSet::iter);
        holders.filter_map(move |peer| {
            let [own, theirs] = self.hosts[host.index()].link(peer)?;
            (theirs == key).then_some((peer, own))
        })
    }

    /// Tells both ends of each link of `host` that it has come up, as after an outage.
    pub fn reconnect(&mut self, host: NodeId) {
        self.hosts().for_each(|peer| self.announce_link(host, peer));
    }

    pub(crate) fn set_peers(&mut self, host: NodeId, peers: Peers) {
        if self.hosts[host.index()].key() != Some(peers.own_key) {
            self.hosts[host.index()].session.peers = None;
            self.relink(host);
        }
        self.hosts[host.index()].session.peers = Some(peers);
        self.relink(host);
    }

    /// Makes and drops the links of `host`.
    pub(crate) fn relink(&mut self, host: NodeId) {
        for peer in self.hosts().filter(|&peer| peer != host) {
            let other = &self.hosts[peer.index()];
            let up = other.link(host);
            let wanted = other.wanted_link(&self.hosts[host.index()], up);
            if wanted != up {
                self.set_link(host, peer, wanted.map(|[theirs, own]| [own, theirs]));
                self.set_link(peer, host, wanted);
                self.announce_link(host, peer);
            }
        }
    }

    fn set_link(&mut self, end: NodeId, other: NodeId, keys: Option<[PublicKey; 2]>) {
        let (serial, state) = (self.next_serial(), &mut self.hosts[end.index()]);
        let lost = state.session.links.remove(&other).map(|link| link.keys[1]);
        (state.session.links).extend(keys.map(|keys| (other, Link { keys, serial })));
        if let Some(key) = lost.filter(|&key| self.links_to(end, key).next().is_none()) {
            self.put_off(end, Time(0), Due::Event(Event::LinkDown(key)));
        }
    }

    /// Tells both ends, if the two are linked.
    fn announce_link(&mut self, a: NodeId, b: NodeId) {
        for (end, other) in [(a, b), (b, a)] {
            if let Some([_, key]) = self.hosts[end.index()].link(other) {
                self.put_off(end, Time(0), Due::Event(Event::LinkUp(key)));
            }
        }
    }

    /// On a network that knows its round trips.
    pub(crate) fn measure_links(&mut self, host: NodeId) {
        let links = self.hosts[host.index()].session.links.iter();
        let delays = links
            .filter_map(|(&peer, link)| Some((link.keys[1], self.network.round_trip(host, peer)?)));
        for (key, delay) in Vec::from_iter(delays) {
            self.put_off(host, Time(0), Due::Event(Event::LinkDelay(key, delay)));
        }
    }

    pub(crate) fn send(&mut self, from: NodeId, to: &Recipients, packet: replica::Packet) {
        let mut sent = Vec::new();
        self.hosts[from.index()].conduct.send(packet, &mut sent);
        for content in sent {
            let Some(key) = self.hosts[from.index()].key() else {
                return;
            };
            let serial = self.next_serial();
            let mut packet = Rc::new(Packet {
                key,
                content,
                serial,
            });
            to.keys()
                .for_each(|key| self.send_to(from, key, &mut packet));
        }
    }

    fn send_to(&mut self, from: NodeId, key: PublicKey, packet: &mut Rc<Packet>) {
        let mut links = Vec::from_iter(self.links_to(from, key));
        if let Channel::Request(number) = packet.content.channel() {
            // Two instances of a node must not both carry out one request.
            links = Vec::from_iter(self.rng.choice(links));
            if links.is_empty() {
                let none = replica::Packet::from_body(Channel::Response(number), Bytes::new());
                let due = Due::Event(Event::Received(key, none));
                self.put_off(from, Time::delays(2), due);
            }
        }
        for (to, own) in links {
            if packet.key != own {
                Rc::make_mut(packet).key = own;
            }
            let message = Rc::clone(packet);
            (self.network).send(Envelope { from, to, message }, &mut self.wire);
        }
    }

    /// A request does not outlive its link. Anything else that was under way still arrives.
    pub(crate) fn deliver(&mut self, envelope: Envelope<Packet>) {
        let Some(Envelope { from, to, message }) = self.network.intercept(envelope, &mut self.wire)
        else {
            return;
        };
        let Packet {
            key,
            mut content,
            serial,
        } = Rc::unwrap_or_clone(message);
        if self.options.encode {
            content = replica::Packet::decode(content.encode());
        }
        let link = self.hosts[to.index()].session.links.get(&from);
        if link.is_some_and(|link| link.serial < serial)
            || !matches!(content.channel(), Channel::Request(_))
        {
            self.step(to, Event::Received(key, content));
        }
    }
}
