//! Which links there are: those that the node wants, and visitors while they are connected.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use kith_core::replica::{Peer, Peers};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::Instrument;

use super::access::{Access, Guest};
use super::hello::{Failure, Greeted};
use super::link::{Link, Terms};
use super::{Context, Key, dialer};
use crate::lock;
use kith_node::sockets::host_of;

pub(crate) const MAX_FOLLOWERS: usize = 128;
/// Of each kind.
pub(crate) const MAX_GUESTS: usize = 8;
/// Connections of one key that its link has not looked at yet.
const MAX_OFFERS: usize = 4;

#[derive(Default)]
pub(super) struct Table {
    pub(super) links: BTreeMap<Key, Arc<Link>>,
    /// Oldest first, each with its host.
    guests: Vec<(Key, Guest, IpAddr)>,
    /// `None` once the transport is closed.
    pub(super) tasks: Option<JoinSet<()>>,
}

impl Table {
    pub(super) fn follower_count(&self) -> usize {
        let is_follower = |link: &&Arc<Link>| {
            let access = link.access();
            access.is_follower && !access.is_contact && link.is_present()
        };
        self.links.values().filter(is_follower).count()
    }

    /// Ends a guest's stay. It keeps its link only if it has another reason to be there.
    fn dismiss(&mut self, key: Key) {
        self.guests.retain(|(guest, ..)| *guest != key);
        if let Some(link) = self.links.get(&key) {
            link.terms.send_modify(|terms| terms.access.guest = None);
        }
    }

    /// When all places are taken, the host that has the most gives up its oldest.
    fn seat_guest(&mut self, key: Key, kind: Guest, host: IpAddr) {
        self.guests.retain(|(guest, ..)| *guest != key);
        let alike = || self.guests.iter().filter(|(_, other, _)| *other == kind);
        let places_of = |host: IpAddr| alike().filter(|(.., other)| *other == host).count();
        // Of equals, `max_by_key` takes the last.
        let greediest = alike().rev().max_by_key(|(.., host)| places_of(*host));
        if let Some(&(oldest, ..)) = greediest.filter(|_| alike().count() >= MAX_GUESTS) {
            self.dismiss(oldest);
        }
        self.guests.push((key, kind, host));
    }
}

impl Context {
    pub(super) fn rewire(self: &Arc<Self>, wanted: Peers) {
        self.endpoint.keys().present(wanted.own_key);
        *lock(&self.peers) = wanted.clone();
        let mut peers = BTreeMap::from_iter(wanted.peers.into_iter().map(|peer| (peer.key, peer)));
        let table = &mut *lock(&self.table);
        let is_contact = |key: &Key| peers.get(key).is_some_and(|peer| peer.is_contact);
        table.guests.retain(|(key, ..)| !is_contact(key));
        let mut free_places = MAX_FOLLOWERS.saturating_sub(table.follower_count());
        for (&key, link) in &table.links {
            let (before, mut terms) = (link.access(), self.terms_for(key, peers.remove(&key)));
            if !terms.access.is_contact {
                terms.access.guest = before.guest;
                // A contact that is dropped stays as a follower, if it may and there is room.
                if before.is_contact && terms.access.is_follower {
                    terms.access.is_follower = free_places > 0;
                    free_places = free_places.saturating_sub(1);
                }
            }
            link.resize(wanted.max_vertex_bytes);
            link.terms.send_replace(terms);
        }
        for (key, peer) in peers {
            self.add_link(table, key, self.terms_for(key, Some(peer)));
        }
    }

    fn terms_for(&self, key: Key, peer: Option<Peer>) -> Terms {
        let access = Access {
            is_contact: peer.as_ref().is_some_and(|peer| peer.is_contact),
            is_follower: self.followers.admits(key),
            guest: None,
        };
        let (name, address) = peer.map_or((None, None), |peer| (Some(peer.name), peer.address));
        Terms {
            name,
            address,
            access,
        }
    }

    fn add_link(self: &Arc<Self>, table: &mut Table, key: Key, terms: Terms) -> Arc<Link> {
        let (offers, offered) = mpsc::channel(MAX_OFFERS);
        let vertex_bytes = lock(&self.peers).max_vertex_bytes;
        let link = Arc::new(Link::new(key, terms, vertex_bytes, offers));
        self.spawn(table, dialer::maintain(self.clone(), link.clone(), offered));
        table.links.insert(key, link.clone());
        link
    }

    /// Runs `task` until the transport is closed.
    pub(super) fn spawn(&self, table: &mut Table, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(tasks) = &mut table.tasks {
            while tasks.try_join_next().is_some() {}
            tasks.spawn_on(task.instrument(self.span.clone()), &self.runtime);
        }
    }

    pub(super) fn link(&self, key: Key) -> Option<Arc<Link>> {
        lock(&self.table).links.get(&key).cloned()
    }

    /// Hands a dialler's connection to its link, which is made if it is a visitor's.
    pub(super) fn enter(
        self: &Arc<Self>,
        key: Key,
        guest: Option<Guest>,
        greeted: Greeted,
    ) -> Result<(), Failure> {
        let (table, connection) = (&mut *lock(&self.table), greeted.connection.clone());
        let known = table.links.get(&key).cloned();
        let mut terms = match &known {
            Some(link) => link.terms.borrow().clone(),
            None => self.terms_for(key, None),
        };
        if !terms.access.is_contact {
            let has_place =
                known.is_some_and(|link| link.access().is_follower && link.is_present());
            terms.access.is_follower =
                self.followers.admits(key) && (has_place || table.follower_count() < MAX_FOLLOWERS);
            terms.access.guest = guest;
            match guest {
                Some(kind) => table.seat_guest(key, kind, host_of(connection.remote_address())),
                None if terms.access.is_follower => table.dismiss(key),
                None => {
                    let reason = format!("there is room for only {MAX_FOLLOWERS} followers");
                    return Err(Failure::refuse(&connection, reason));
                }
            }
        }
        let link = match table.links.get(&key) {
            Some(link) => link.clone(),
            None => self.add_link(table, key, terms.clone()),
        };
        link.terms.send_replace(terms);
        let offered = link.offers.try_send(greeted);
        offered.map_err(|_| Failure::too_often(&connection))
    }

    pub(super) fn dismiss(&self, key: Key) {
        lock(&self.table).dismiss(key);
    }

    /// Removes a link that has no connection, unless the node wants it or one is on offer.
    pub(super) fn forget(&self, link: &Link) -> bool {
        let mut table = lock(&self.table);
        let is_idle = link.name().is_none() && !link.has_offers();
        if is_idle {
            table.dismiss(link.key);
            table.links.remove(&link.key);
        }
        is_idle
    }
}
