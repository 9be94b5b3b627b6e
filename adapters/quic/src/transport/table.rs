//! Which links there are: those that the node wants, and visitors while they are connected.

use std::collections::BTreeMap;
use std::sync::Arc;

use kith_core::replica::{Guest, Peers};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument;

use super::accept::{greediest, host_of};
use super::hello::{Failure, Greeted};
use super::link::{Link, Terms, Visit};
use super::{Context, Key, dialer};
use crate::lock;

/// Connections of one key that its link has not looked at yet.
const MAX_OFFERS: usize = 4;

pub(super) struct Table {
    pub(super) links: BTreeMap<Key, Arc<Link>>,
    /// `None` once the transport is closed.
    pub(super) tasks: Option<JoinSet<()>>,
}

impl Table {
    pub(super) fn follower_count(&self) -> usize {
        self.links.values().filter(|link| link.follows()).count()
    }

    /// When all places of this kind are taken, the host that has the most gives up its oldest.
    fn make_room(&self, newcomer: Key, kind: Guest) {
        let others = self.links.values().filter(|link| link.key != newcomer);
        let visits = others.filter_map(|link| Some((link.terms().visit?, link)));
        let mut alike = Vec::from_iter(visits.filter(|(visit, _)| visit.kind == kind));
        alike.sort_by_key(|(visit, _)| visit.since);
        let hosts = Vec::from_iter(alike.iter().map(|(visit, _)| visit.host));
        if let Some((oldest, _)) = greediest(&hosts).filter(|_| hosts.len() >= Guest::PLACES) {
            alike[oldest].1.dismiss();
        }
    }
}

impl Context {
    pub(super) fn rewire(self: &Arc<Self>, wanted: Peers) {
        self.endpoint.keys().present(wanted.own_key);
        *lock(&self.peers) = wanted.clone();
        let mut peers = BTreeMap::from_iter(wanted.peers.into_iter().map(|peer| (peer.key, peer)));
        let table = &mut *lock(&self.table);
        let mut free_places = Peers::MAX_FOLLOWERS.saturating_sub(table.follower_count());
        for (&key, link) in &table.links {
            link.resize(wanted.max_vertex_bytes);
            link.terms.send_modify(|terms| {
                let was_contact = terms.is_contact();
                (terms.peer, terms.may_follow) = (peers.remove(&key), wanted.followers.admits(key));
                if terms.is_contact() {
                    terms.visit = None;
                } else if was_contact && terms.may_follow {
                    // A contact that is dropped stays as a follower, if there is room.
                    terms.may_follow = free_places > 0;
                    free_places = free_places.saturating_sub(1);
                }
            });
        }
        for (key, peer) in peers {
            let terms = Terms {
                peer: Some(peer),
                may_follow: wanted.followers.admits(key),
                visit: None,
            };
            self.add_link(table, key, terms);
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
        let mut terms = (known.as_ref()).map_or_else(Terms::default, |link| link.terms().clone());
        if !terms.is_contact() {
            let has_place = known.as_ref().is_some_and(|link| link.follows())
                || table.follower_count() < Peers::MAX_FOLLOWERS;
            terms.may_follow = has_place && lock(&self.peers).followers.admits(key);
            if guest.is_none() && !terms.may_follow {
                let reason = format!("there is room for only {} followers", Peers::MAX_FOLLOWERS);
                return Err(Failure::refuse(&connection, reason));
            }
            guest.inspect(|&kind| table.make_room(key, kind));
            terms.visit = guest.map(|kind| Visit {
                kind,
                host: host_of(connection.remote_address()),
                since: Instant::now(),
            });
        }
        let link = known.unwrap_or_else(|| self.add_link(table, key, terms.clone()));
        link.terms.send_replace(terms);
        let offered = link.offers.try_send(greeted);
        offered.map_err(|_| Failure::too_often(&connection))
    }

    /// Removes a link that has no connection, unless the node wants it or one is on offer.
    pub(super) fn forget(&self, link: &Link) -> bool {
        let mut table = lock(&self.table);
        let is_idle = link.name().is_none() && link.offers.capacity() == MAX_OFFERS;
        if is_idle {
            table.links.remove(&link.key);
        }
        is_idle
    }
}
