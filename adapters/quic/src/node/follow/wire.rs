//! From the machine's contacts and the operator's sources to the links that the node wants.

use std::collections::BTreeMap;

use kith_core::epochs::{Contacts, Epoch, Standing};

use super::Following;
use crate::node::driver::Machine;
use crate::transport::{Key, Peer, Wiring};
use crate::{Network, Source, lock};

impl Following {
    pub(in crate::node) fn has_named(&self, key: Key) -> bool {
        self.named.iter().any(|source| key == source.key.into())
    }

    /// It also takes note of who is a source from now on.
    pub(in crate::node) fn wire(
        &self,
        network: &Network,
        contacts: &Contacts,
        machine: &Machine,
    ) -> Wiring {
        // A follower that has been given sources costs the voters nothing while those suffice.
        let dials_contacts =
            self.named.is_empty() || machine.standing != Standing::Follower || machine.asks_voters;
        let (mut peers, mut sources) = (BTreeMap::new(), self.named.clone());
        for contact in &contacts.peers {
            let moved = self.addresses.get(&contact.name).map(String::as_str);
            let address = moved.or(network.address_of(contact));
            let address = address.filter(|_| contact.is_dialled);
            let named = (sources.iter_mut())
                .find(|source| source.name == contact.name || contact.key == source.key.into());
            match (named, address) {
                // One that was named as a voter is found wherever it moves, and under any new key.
                (Some(source), Some(address)) if source.name == contact.name => {
                    (source.key, source.address) = (contact.key.into(), address.into())
                }
                (None, Some(address)) if dials_contacts => sources.push(Source {
                    name: contact.name.clone(),
                    key: contact.key.into(),
                    address: address.into(),
                }),
                _ => {}
            }
            let peer = Peer {
                name: contact.name.clone(),
                address: address.filter(|_| dials_contacts).map(String::from),
                is_contact: true,
            };
            peers.insert(contact.key, peer);
        }
        let is_following = machine.standing != Standing::Voter;
        for source in sources.iter().filter(|_| is_following) {
            let peer = peers.entry(Key::from(source.key)).or_insert_with(|| Peer {
                name: source.name.clone(),
                address: None,
                is_contact: false,
            });
            peer.address.get_or_insert_with(|| source.address.clone());
        }
        lock(&self.lies).retain(|key, _| peers.contains_key(key));
        *lock(&self.sources) = sources;

        let (current, latest) = (machine.epochs.epoch(), &machine.epochs.setup().latest);
        let vertex_bytes = |epoch: &Epoch| epoch.config().params().max_vertex_bytes as usize;
        Wiring {
            own_key: contacts.own_key,
            latest: latest.clone(),
            peers,
            max_message_bytes: contacts.max_message_bytes,
            max_vertex_bytes: vertex_bytes(current).max(vertex_bytes(latest)),
        }
    }
}
