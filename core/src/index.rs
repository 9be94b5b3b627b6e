//! Finding a node by its name or its key.

use core::fmt;
use core::hash::{BuildHasher, Hash};

use foldhash::fast::FixedState;
use hashbrown::HashTable;
use serde::Serialize;

use crate::{Digest, NodeId, wire};

/// The positions in a list that its owner keeps. It cannot be iterated, so no order of hashes leaks.
#[derive(Clone)]
pub(crate) struct Index {
    positions: HashTable<NodeId>,
    hasher: FixedState,
}

impl Index {
    /// The seed follows from the whole list, so nobody can pick an entry to collide with the others.
    pub(crate) fn new<K: Hash + Serialize>(list: &[K]) -> Self {
        let hasher = FixedState::with_seed(Digest::of(&wire::encode(&list)).prefix());
        let hash = |node: &NodeId| hasher.hash_one(&list[node.index()]);
        let mut positions = HashTable::with_capacity(list.len());
        for node in (0..list.len() as u16).map(NodeId) {
            positions.insert_unique(hash(&node), node, hash);
        }
        Self { positions, hasher }
    }

    /// `has_it` tells whether the list has `wanted` at a position.
    pub(crate) fn find(
        &self,
        wanted: impl Hash,
        has_it: impl Fn(NodeId) -> bool,
    ) -> Option<NodeId> {
        let hash = self.hasher.hash_one(wanted);
        let candidates = self.positions.iter_hash(hash).copied();
        candidates.filter(|&node| has_it(node)).max()
    }
}

/// It follows from the list, which its owner compares and shows.
impl PartialEq for Index {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Index {}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Index")
    }
}
