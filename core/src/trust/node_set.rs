//! Nodes and sets of nodes.

use core::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

use super::MAX_NODES;

/// A node's position in its [`Trust`](super::Trust).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The position, for indexing a slice.
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    fn word_and_bit(self) -> (usize, u64) {
        (self.index() / 64, 1 << (self.0 % 64))
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// A set of nodes, one bit each. It allocates only beyond 128 nodes.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeSet {
    // The last word is never zero, so equal sets have equal words.
    words: SmallVec<[u64; 2]>,
}

impl NodeSet {
    /// The empty set.
    pub const fn new() -> Self {
        Self {
            words: SmallVec::new_const(),
        }
    }

    /// The set of one node.
    pub fn of(node: NodeId) -> Self {
        core::iter::once(node).collect()
    }

    /// Adds `node`, and tells whether it is new.
    #[inline]
    pub fn insert(&mut self, node: NodeId) -> bool {
        let (word, bit) = node.word_and_bit();
        if self.words.len() <= word {
            self.words.resize(word + 1, 0);
        }
        let new = self.words[word] & bit == 0;
        self.words[word] |= bit;
        new
    }

    /// Takes `node` out, and tells whether it was there.
    pub fn remove(&mut self, node: NodeId) -> bool {
        let present = self.contains(node);
        if present {
            let (word, bit) = node.word_and_bit();
            self.words[word] &= !bit;
            self.trim();
        }
        present
    }

    /// Whether `node` is in the set.
    #[inline]
    pub fn contains(&self, node: NodeId) -> bool {
        let (word, bit) = node.word_and_bit();
        self.word(word) & bit != 0
    }

    /// The number of nodes.
    #[inline]
    pub fn len(&self) -> usize {
        self.words.iter().map(|w| w.count_ones() as usize).sum()
    }

    /// Whether the set has no node.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The nodes, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.words.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            core::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
                rest &= rest - 1;
                Some(NodeId((index * 64 + bit) as u16))
            })
        })
    }

    /// Whether `other` holds every node of this set.
    #[inline]
    pub fn is_subset(&self, other: &Self) -> bool {
        self.words.len() <= other.words.len()
            && self
                .words
                .iter()
                .zip(&other.words)
                .all(|(a, b)| a & !b == 0)
    }

    /// The size of the intersection, without building it.
    #[inline]
    pub fn count_common(&self, other: &Self) -> usize {
        let words = self.words.iter().zip(&other.words);
        words.map(|(a, b)| (a & b).count_ones() as usize).sum()
    }

    /// Adds every node of `other`.
    pub fn insert_all(&mut self, other: &Self) {
        if self.words.len() < other.words.len() {
            self.words.resize(other.words.len(), 0);
        }
        for (mine, theirs) in self.words.iter_mut().zip(&other.words) {
            *mine |= theirs;
        }
    }

    /// The nodes in either set.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let mut set = self.clone();
        set.insert_all(other);
        set
    }

    /// The nodes in both sets.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        self.masked(|index| other.word(index))
    }

    /// The nodes of this set that are not in `other`.
    #[must_use]
    pub fn difference(&self, other: &Self) -> Self {
        self.masked(|index| !other.word(index))
    }

    /// Reads a set from the front of `bytes`, alike on every machine.
    pub(crate) fn take(bytes: &mut &[u8]) -> Option<Self> {
        let count = crate::wire::take_length(bytes, MAX_NODES / 64)?;
        let words = (0..count).map(|_| crate::wire::take(bytes));
        let words: SmallVec<_> = words.collect::<Option<_>>()?;
        (words.last() != Some(&0)).then_some(Self { words })
    }

    fn masked(&self, mask: impl Fn(usize) -> u64) -> Self {
        let mut set = self.clone();
        for (index, word) in set.words.iter_mut().enumerate() {
            *word &= mask(index);
        }
        set.trim();
        set
    }

    #[inline]
    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    fn trim(&mut self) {
        while self.words.last() == Some(&0) {
            self.words.pop();
        }
    }
}

impl Clone for NodeSet {
    // A plain copy of the words, which the derived clone is not.
    fn clone(&self) -> Self {
        Self {
            words: SmallVec::from_slice(&self.words),
        }
    }
}

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<I: IntoIterator<Item = NodeId>>(nodes: I) -> Self {
        let mut set = Self::new();
        for node in nodes {
            set.insert(node);
        }
        set
    }
}

impl fmt::Debug for NodeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

impl Serialize for NodeSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.words.as_slice().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for NodeSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let words = crate::wire::at_most::<{ MAX_NODES / 64 }, _, u64>(deserializer)?;
        if words.last() == Some(&0) {
            return Err(de::Error::custom("not a set of nodes"));
        }
        Ok(Self {
            words: SmallVec::from_slice(&words),
        })
    }
}
