//! Whom the node wants to be linked with, what each may ask of it, and how each link is doing.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Peer, PeerFault, Peers, RateLimiter, Settings, Source, SourceStatus, millis};
use crate::epochs::{Contact, Contacts, Epoch, Epochs, Standing};
use crate::proof::PublicKey;
use crate::trust::Formula;
use crate::{Fault, Micros, NodeId, NodeSet};

/// Two pings, and time for an answer.
pub(super) const SILENCE_PATIENCE: u64 = millis(5000);
/// What a fault takes of its peer's allowance, since finding one can be dear.
const FAULT_COST: u64 = millis(1);
const ANSWER_PATIENCE: u64 = millis(2000);
/// More than a follower keeps open.
const REMEMBERED_SUBMISSIONS: usize = 128;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Link {
    pub(super) is_up: bool,
    /// Present if it is among the peers. Otherwise the link is forgotten when it goes down.
    pub(super) peer: Option<Peer>,
    /// When it was first wanted, or has first come up.
    pub(super) known_since: Micros,
    heard_at: Micros,
    /// As the host has last reported it, if it does.
    delay: Option<u64>,
    /// If it has sent a message on this link: the epoch of its last message of ordering.
    pub(super) spoke_in: Option<Option<u64>>,
    lies: u64,
    fault_rate: RateLimiter<{ millis(1000) }>,
    /// Since when it has answered no question, though it has responded.
    unhelpful_since: Option<Micros>,
    pub(super) has_crossed_by_force: bool,
    /// The highest numbers of the requests that have brought transactions on this link.
    submissions: BTreeSet<u64>,
}

impl Link {
    pub(super) fn is_contact(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.is_contact)
    }

    /// Whether it has broken the protocol so often that its messages are dropped for now.
    pub(super) fn is_muted(&self, now: Micros) -> bool {
        now < self.fault_rate.ready_at()
    }

    pub(super) fn upon_response(&mut self, is_answer: bool, now: Micros) {
        self.unhelpful_since = (!is_answer).then(|| self.unhelpful_since.unwrap_or(now));
    }

    pub(super) fn can_be_followed(&self, now: Micros) -> bool {
        let is_helpful = self
            .unhelpful_since
            .is_none_or(|since| now < since.plus(ANSWER_PATIENCE));
        self.is_up && is_helpful && !self.has_crossed_by_force
    }

    pub(super) fn is_heard(&self, now: Micros) -> bool {
        (self.is_up && self.delay.is_none()) || now < self.heard_at.plus(SILENCE_PATIENCE)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Links {
    links: BTreeMap<PublicKey, Link>,
    pub(super) contacts: Option<Contacts>,
    /// Whether the node has turned to a source in this epoch that its operator has not named.
    pub(super) asks_voters: bool,
    /// Whether it leaves its links to another copy of the node. Each would keep replacing the other's.
    pub(super) is_withdrawn: bool,
    /// The named ones as they are now, and then the contacts that the node dials.
    sources: Vec<Source>,
    /// By name, for as long as that is a contact's.
    faults: BTreeMap<(String, Fault), u64>,
    /// As the host was last told.
    pub(super) told: Option<Peers>,
}

impl Links {
    pub(super) fn get(&self, key: PublicKey) -> Option<&Link> {
        self.links.get(&key)
    }

    pub(super) fn get_mut(&mut self, key: PublicKey) -> Option<&mut Link> {
        self.links.get_mut(&key)
    }

    pub(super) fn is_up(&self, key: PublicKey) -> bool {
        self.get(key).is_some_and(|link| link.is_up)
    }

    pub(super) fn is_contact(&self, key: PublicKey) -> bool {
        self.get(key).is_some_and(Link::is_contact)
    }

    /// The contacts whose link is up.
    pub(super) fn connected(&self) -> impl Iterator<Item = PublicKey> {
        let up = self
            .links
            .iter()
            .filter(|(_, link)| link.is_up && link.is_contact());
        up.map(|(&key, _)| key)
    }

    /// The nodes of `epoch` whose link passes `test`.
    pub(super) fn nodes_with(&self, epoch: &Epoch, test: impl Fn(&Link) -> bool) -> NodeSet {
        let passing = epoch
            .seats()
            .filter(|(_, seat)| self.get(seat.key).is_some_and(&test));
        passing.map(|(node, _)| node).collect()
    }

    fn entry(&mut self, key: PublicKey, now: Micros) -> &mut Link {
        self.links.entry(key).or_insert_with(|| Link {
            known_since: now,
            heard_at: now,
            ..Link::default()
        })
    }

    pub(super) fn upon_up(&mut self, key: PublicKey, now: Micros) {
        let link = self.entry(key, now);
        (link.is_up, link.heard_at, link.spoke_in) = (true, now, None);
        link.unhelpful_since = None;
        link.submissions.clear();
    }

    pub(super) fn upon_down(&mut self, key: PublicKey, now: Micros) {
        if let Some(link) = self.get_mut(key) {
            if link.is_up && link.delay.is_none() {
                link.heard_at = now;
            }
            link.is_up = false;
            if link.peer.is_none() {
                self.links.remove(&key);
            }
        }
    }

    pub(super) fn upon_delay(&mut self, key: PublicKey, delay: u64, now: Micros) {
        if let Some(link) = self.get_mut(key) {
            (link.delay, link.heard_at) = (Some(delay), now);
        }
    }

    /// Whether the submission with this number has come before, or is too old to tell. Its
    /// transactions would be committed twice.
    pub(super) fn is_repeated(&mut self, key: PublicKey, number: u64) -> bool {
        self.get_mut(key).is_some_and(|Link { submissions, .. }| {
            !submissions.insert(number)
                || (submissions.len() > REMEMBERED_SUBMISSIONS
                    && submissions.pop_first() == Some(number))
        })
    }

    /// How long an answer takes from the peers of the voter at this position.
    pub(super) fn typical_delay(&self, epoch: &Epoch, me: NodeId) -> u64 {
        let delay = |key| self.get(key).filter(|link| link.is_up)?.delay;
        let delays = epoch
            .seats()
            .filter_map(|(node, seat)| Some((delay(seat.key)?, node)));
        typical_delay(delays.collect(), epoch.trust().formula(me))
    }

    /// Returns how often the peer has done this. Anyone can be a stranger, so no count is kept of one.
    pub(super) fn count_fault(&mut self, key: PublicKey, fault: Fault, now: Micros) -> u64 {
        let Some(link) = self.links.get_mut(&key) else {
            return 0;
        };
        link.fault_rate.spend(now, FAULT_COST);
        let contact = link.peer.as_ref().filter(|peer| peer.is_contact);
        contact.map_or(0, |peer| {
            let count = self.faults.entry((peer.name.clone(), fault)).or_default();
            *count += 1;
            *count
        })
    }

    pub(super) fn faults_in(&self, epoch: &Epoch) -> Vec<PeerFault> {
        let locate = |(&(ref name, fault), &count): (&(String, _), &_)| {
            let peer = epoch.trust().find(name)?;
            Some(PeerFault { peer, fault, count })
        };
        let mut faults = Vec::from_iter(self.faults.iter().filter_map(locate));
        faults.sort();
        faults
    }

    pub(super) fn count_lie(&mut self, key: PublicKey) -> u64 {
        self.get_mut(key).map_or(1, |link| {
            link.lies += 1;
            link.lies
        })
    }

    /// `Epochs` knows a named source by the key that it had at the start.
    pub(super) fn key_now(&self, settings: &Settings, key: PublicKey) -> PublicKey {
        let mut pairs = settings.sources.iter().zip(&self.sources);
        pairs
            .find(|(named, _)| named.key == key)
            .map_or(key, |(_, now)| now.key)
    }

    pub(super) fn source_statuses(&self, current: Option<PublicKey>) -> Vec<SourceStatus> {
        let status = |source: &Source| SourceStatus {
            source: source.clone(),
            is_current: current == Some(source.key),
            connected: self.is_up(source.key),
            lies: self.get(source.key).map_or(0, |link| link.lies),
        };
        self.sources.iter().map(status).collect()
    }

    /// The connected sources that have never lied, each with whether it votes. Voters come first, and
    /// `current` before others of its kind.
    pub(super) fn trusted_sources(
        &self,
        current: Option<PublicKey>,
        latest: &Epoch,
    ) -> Vec<(bool, PublicKey)> {
        let mut keys = Vec::from_iter(self.sources.iter().map(|source| source.key));
        let start = keys.iter().position(|&key| Some(key) == current);
        keys.rotate_left(start.unwrap_or(0));
        keys.retain(|&key| {
            self.get(key)
                .is_some_and(|link| link.is_up && link.lies == 0)
        });
        let mut sources = Vec::from_iter(
            keys.into_iter()
                .map(|key| (latest.holder_of(key).is_some(), key)),
        );
        sources.sort_by_key(|(votes, _)| !votes);
        sources
    }

    /// The peers, if they differ from those that the host knows.
    pub(super) fn review(
        &mut self,
        node: &Epochs,
        standing: Standing,
        settings: &Settings,
        now: Micros,
    ) -> Option<Peers> {
        let contacts = self.contacts.clone()?;
        let peers = self.choose_peers(&contacts.peers, standing, settings);
        let peers = if self.is_withdrawn { Vec::new() } else { peers };
        let is_same_epoch =
            (self.told.as_ref()).is_some_and(|told| told.latest == node.setup().latest);
        for link in self.links.values_mut() {
            link.peer = None;
            link.has_crossed_by_force &= is_same_epoch;
        }
        for peer in &peers {
            self.entry(peer.key, now).peer = Some(peer.clone());
        }
        self.links
            .retain(|_, link| link.is_up || link.peer.is_some());
        self.faults
            .retain(|(name, _), _| contacts.peers.iter().any(|peer| peer.name == *name));
        let (current, latest) = (node.epoch(), &node.setup().latest);
        let vertex_bytes = |epoch: &Epoch| epoch.config().max_payload_bytes();
        let peers = Peers {
            own_key: contacts.own_key,
            latest: latest.clone(),
            peers,
            followers: settings.followers.clone(),
            max_message_bytes: contacts.max_message_bytes,
            max_response_bytes: contacts.max_answer_bytes,
            max_vertex_bytes: vertex_bytes(current).max(vertex_bytes(latest)),
        };
        (self.told.as_ref() != Some(&peers)).then(|| self.told.insert(peers).clone())
    }

    fn choose_peers(
        &mut self,
        contacts: &[Contact],
        standing: Standing,
        settings: &Settings,
    ) -> Vec<Peer> {
        // A follower that has been given sources costs the voters nothing while those suffice.
        let dials_contacts =
            settings.sources.is_empty() || standing != Standing::Follower || self.asks_voters;
        let mut peers = BTreeMap::new();
        self.sources.clone_from(&settings.sources);
        for Contact {
            name,
            key,
            address,
            is_dialled,
        } in contacts
        {
            let own = Some(address).filter(|address| !address.is_empty());
            let address =
                (settings.addresses.get(name).or(own)).or(settings.founding_addresses.get(name));
            let address = address.filter(|_| *is_dialled).cloned();
            let source = address.clone().map(|address| Source {
                name: name.clone(),
                key: *key,
                address,
            });
            match self
                .sources
                .iter_mut()
                .find(|named| named.name == *name || named.key == *key)
            {
                Some(named) => {
                    *named = source
                        .filter(|_| named.name == *name)
                        .unwrap_or(named.clone())
                }
                None => self.sources.extend(source.filter(|_| dials_contacts)),
            }
            let address = address.filter(|_| dials_contacts);
            peers.insert(
                *key,
                Peer {
                    key: *key,
                    name: name.clone(),
                    address,
                    is_contact: true,
                },
            );
        }
        for source in self.sources.iter().filter(|_| standing != Standing::Voter) {
            let peer = peers.entry(source.key).or_insert_with(|| Peer {
                key: source.key,
                name: source.name.clone(),
                address: None,
                is_contact: false,
            });
            peer.address.get_or_insert_with(|| source.address.clone());
        }
        peers.into_values().collect()
    }
}

/// The median of the links' delays, but no more than a whole kernel has. A kernel holds a correct
/// node, so those that are faulty or not trusted cannot stretch it, however few links are up.
fn typical_delay(mut delays: Vec<(u64, NodeId)>, formula: &Formula) -> u64 {
    delays.sort_unstable_by(|a, b| b.cmp(a));
    let mut slowest = NodeSet::new();
    for &(delay, peer) in &delays {
        slowest.insert(peer);
        if slowest.len() > delays.len() / 2 && formula.is_kernel(&slowest) {
            return delay;
        }
    }
    0
}

#[cfg(test)]
mod tests;
