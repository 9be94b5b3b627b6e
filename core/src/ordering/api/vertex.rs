//! A vertex of the DAG, held as the bytes that travel.

#[cfg(feature = "unstable")]
mod stand_in;

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::broadcast::instance::Value;
use crate::ordering::limits::MAX_HORIZON_ROUNDS;
use crate::{DecodeError, Digest, NodeSet, Round, Slot, wire};

/// The first byte of a vertex. It is also the tag of [`Message::Vertex`](super::Message::Vertex),
/// so a vertex is sent as it is.
pub(super) const VERTEX_TAG: u8 = 0;
/// The first byte of one that carries its author's clock. No other message may take this tag.
pub(super) const DATED_VERTEX_TAG: u8 = 127;
/// The first byte of one that carries notices. No other message may take this tag.
pub(super) const NOTICE_VERTEX_TAG: u8 = 126;
/// The most notices in one vertex.
pub(crate) const MAX_NOTICES: usize = 256;
/// The little-endian length before each transaction.
pub(crate) const LENGTH_BYTES: usize = 4;

/// One node's transactions for one round, with its edges to earlier vertices.
///
/// Clones share the bytes, and so do the transactions.
#[derive(Clone)]
pub struct Vertex(Arc<Decoded>, Option<Verdict>);

/// What one node's rule has said of a vertex. It stays in the process, and is no part of the vertex.
#[derive(Clone)]
pub(crate) struct Verdict {
    /// Stands for the rule, by its address.
    pub(crate) rule: Arc<()>,
    pub(crate) accepted: bool,
}

struct Decoded {
    header: Header,
    bytes: Bytes,
    payload_start: usize,
    transactions: usize,
    longest: usize,
    has_empty: bool,
    digest: Digest,
}

#[derive(Clone)]
struct Header {
    slot: Slot,
    strong: NodeSet,
    weak: Vec<(Round, NodeSet)>,
    time_ms: Option<u64>,
    notices: Vec<Bytes>,
}

impl Serialize for Header {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let place = (self.slot, &self.strong, &self.weak);
        match self.time_ms {
            time_ms if !self.notices.is_empty() => {
                (NOTICE_VERTEX_TAG, place, time_ms, &self.notices).serialize(serializer)
            }
            None => (VERTEX_TAG, place).serialize(serializer),
            Some(time_ms) => (DATED_VERTEX_TAG, place, time_ms).serialize(serializer),
        }
    }
}

impl Header {
    /// Reads each length as 64 bits, so that a padded one gives the same result on every machine.
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let tag: u8 = wire::take(bytes)?;
        let (slot, strong) = (wire::take(bytes)?, NodeSet::take(bytes)?);
        let count = wire::take_length(bytes, MAX_HORIZON_ROUNDS)?;
        let weak_edge = |_| Some((wire::take(bytes)?, NodeSet::take(bytes)?));
        let weak = (0..count).map(weak_edge).collect::<Option<_>>()?;
        let (time_ms, count) = match tag {
            VERTEX_TAG => (None, 0),
            DATED_VERTEX_TAG => (Some(wire::take(bytes)?), 0),
            NOTICE_VERTEX_TAG => (wire::take(bytes)?, wire::take_length(bytes, MAX_NOTICES)?),
            _ => return None,
        };
        let notice = |_| {
            let length = wire::take_length(bytes, usize::MAX)?;
            bytes.split_off(..length).map(Bytes::copy_from_slice)
        };
        let notices = (0..count).map(notice).collect::<Option<_>>()?;
        Some(Self {
            slot,
            strong,
            weak,
            time_ms,
            notices,
        })
    }
}

impl Vertex {
    /// Builds a vertex. An [`Orderer`](crate::ordering::Orderer) makes its own; this is for tests.
    pub fn new<'a>(
        slot: Slot,
        strong: NodeSet,
        weak: Vec<(Round, NodeSet)>,
        transactions: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Self {
        Self::with_notices(slot, strong, weak, None, Vec::new(), transactions)
    }

    /// Like [`new`](Self::new), with its author's clock and at most 256 [notices](Self::notices).
    pub fn with_notices<'a>(
        slot: Slot,
        strong: NodeSet,
        weak: Vec<(Round, NodeSet)>,
        time_ms: Option<u64>,
        notices: Vec<Bytes>,
        transactions: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Self {
        let header = Header {
            slot,
            strong,
            weak,
            time_ms,
            notices,
        };
        let mut bytes = wire::encode(&header);
        let payload_start = bytes.len();
        bytes.reserve_exact(transactions.clone().map(|t| LENGTH_BYTES + t.len()).sum());
        for transaction in transactions {
            bytes.extend_from_slice(&(transaction.len() as u32).to_le_bytes());
            bytes.extend_from_slice(transaction);
        }
        Self::measured(header, bytes.into(), payload_start).0
    }

    /// Reads and hashes [`as_bytes`](Self::as_bytes), without copying them.
    ///
    /// This is for what has been stored. It takes padded integers, which the first release
    /// committed, and which [`Message::decode`](super::Message::decode) refuses.
    pub fn decode(bytes: Bytes) -> Result<Self, DecodeError> {
        let mut payload = &bytes[..];
        let header = Header::take(&mut payload).ok_or(DecodeError::Malformed)?;
        let payload_start = bytes.len() - payload.len();
        let (vertex, is_whole) = Self::measured(header, bytes, payload_start);
        is_whole.then_some(vertex).ok_or(DecodeError::Malformed)
    }

    /// Also tells whether the transactions fill the payload exactly.
    fn measured(header: Header, bytes: Bytes, payload_start: usize) -> (Self, bool) {
        // Hashing comes first: it streams the bytes into the cache, where the walk would stall on each.
        let digest = Digest::of(&bytes);
        let (mut transactions, mut longest, mut has_empty, mut end) = (0, 0, false, payload_start);
        for span in spans(&bytes, payload_start) {
            transactions += 1;
            longest = longest.max(span.len());
            has_empty |= span.is_empty();
            end = span.end;
        }
        let is_whole = end == bytes.len();
        let decoded = Decoded {
            header,
            bytes,
            payload_start,
            transactions,
            longest,
            has_empty,
            digest,
        };
        (Self(Arc::new(decoded), None), is_whole)
    }

    /// The encoding.
    pub fn as_bytes(&self) -> &Bytes {
        &self.0.bytes
    }

    /// The hash of the encoding.
    pub fn digest(&self) -> Digest {
        self.0.digest
    }

    /// Its round and author.
    pub fn slot(&self) -> Slot {
        self.0.header.slot
    }

    /// The authors of its parents in the round before.
    pub fn strong_edges(&self) -> &NodeSet {
        &self.0.header.strong
    }

    /// Its parents in earlier rounds than that, oldest round first.
    pub fn weak_edges(&self) -> &[(Round, NodeSet)] {
        &self.0.header.weak
    }

    /// Its author's clock when it was made, in milliseconds since 1970, by the author's own word.
    pub fn time_ms(&self) -> Option<u64> {
        self.0.header.time_ms
    }

    /// What its author says about the next [epoch](crate::epochs), apart from the transactions.
    pub fn notices(&self) -> &[Bytes] {
        &self.0.header.notices
    }

    /// Whether it carries anything to order.
    pub(crate) fn is_loaded(&self) -> bool {
        self.transaction_count() > 0 || !self.notices().is_empty()
    }

    pub(crate) fn verdict(&self) -> Option<&Verdict> {
        self.1.as_ref()
    }

    pub(crate) fn with_verdict(self, verdict: Verdict) -> Self {
        Self(self.0, Some(verdict))
    }

    /// The number of transactions.
    pub fn transaction_count(&self) -> usize {
        self.0.transactions
    }

    /// The transactions, in order.
    pub fn transactions(&self) -> impl Iterator<Item = &[u8]> + Clone {
        spans(&self.0.bytes, self.0.payload_start).map(|span| &self.0.bytes[span])
    }

    /// Whether no integer in it is padded, so that its content has no shorter encoding.
    pub(crate) fn is_canonical(&self) -> bool {
        wire::size(&self.0.header) == self.0.payload_start
    }

    /// The size of the transactions and notices with their lengths.
    pub(crate) fn payload_bytes(&self) -> usize {
        let notices: usize = self.notices().iter().map(wire::size).sum();
        self.0.bytes.len() - self.0.payload_start + notices
    }

    /// Whether every transaction has from 1 to `max_bytes` bytes.
    pub(crate) fn has_sizes_within(&self, max_bytes: usize) -> bool {
        !self.0.has_empty && self.0.longest <= max_bytes
    }

    /// All parents, by round.
    pub(crate) fn edges(&self) -> impl Iterator<Item = (Round, &NodeSet)> {
        let weak = self
            .weak_edges()
            .iter()
            .map(|(round, authors)| (*round, authors));
        weak.chain([(self.slot().round.minus(1), self.strong_edges())])
    }
}

/// Where the transactions lie, up to the first that does not fit.
fn spans(bytes: &[u8], mut position: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    core::iter::from_fn(move || {
        let (length, rest) = bytes.get(position..)?.split_first_chunk::<LENGTH_BYTES>()?;
        let length = rest.get(..u32::from_le_bytes(*length) as usize)?.len();
        position += LENGTH_BYTES + length;
        Some(position - length..position)
    })
}

impl Value for Vertex {
    fn digest(&self) -> Digest {
        self.0.digest
    }
}

impl PartialEq for Vertex {
    fn eq(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }
}

impl Eq for Vertex {}

impl fmt::Debug for Vertex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vertex")
            .field("slot", &self.slot())
            .field("digest", &self.digest())
            .field("strong", self.strong_edges())
            .field("weak", &self.weak_edges())
            .field("transactions", &self.transaction_count())
            .finish()
    }
}

impl Serialize for Vertex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.as_bytes().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Vertex {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(Bytes::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
