//! The bytes of a segment. All integers are little-endian.

use std::path::Path;

use bytes::Buf;
use kith_core::CommitIndex;
use kith_core::ordering::{Record, Summary};

use crate::Error;

const MAGIC: &[u8; 7] = b"kithlog";
const VERSION: u8 = 1;

pub(crate) const HEADER_BYTES: usize = 53;
pub(crate) const BATCH_HEADER_BYTES: usize = 16;
pub(crate) const ITEM_HEADER_BYTES: usize = 5;
/// The length before each transaction, in a run as in a vertex.
pub(crate) const LENGTH_BYTES: usize = 4;
const PLACE_BYTES: usize = 12;
/// Each count in a header is below this.
pub(crate) const MAX_POSITION: u64 = 1 << 62;

/// The first byte of an item.
pub(crate) mod kind {
    /// A record in the core's encoding.
    pub(crate) const RECORD: u8 = 0;
    /// The bare bytes of a vertex, which are written and read without a copy.
    pub(crate) const PROPOSED: u8 = 1;
    pub(crate) const ECHOED: u8 = 2;
    pub(crate) const HELD: u8 = 3;
    /// A commit, with the offsets of its vertices.
    pub(crate) const COMMIT: u8 = 4;
    /// The places of the commits in the segment before. It is the first batch.
    pub(crate) const TABLE: u8 = 5;
    /// The next segment exists, so this one is not the end of the log.
    pub(crate) const CONTINUED: u8 = 6;
    /// Submitted transactions, laid out as in a vertex.
    pub(crate) const TRANSACTIONS: u8 = 7;
    /// A proposed vertex whose transactions lie in earlier items.
    pub(crate) const PROPOSED_IN_RUNS: u8 = 8;
}

/// The start of a segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) sequence: u64,
    /// Unknown to peers, so that no transaction can pass for the header of a batch.
    pub(crate) salt: u64,
    pub(crate) first_commit: CommitIndex,
    /// The size of all earlier segments, deleted or not.
    pub(crate) bytes_before: u64,
    /// All before this offset was durable when the segment got its name.
    pub(crate) snapshot_end: u64,
}

impl Header {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = [&MAGIC[..], &[VERSION, Record::VERSION]].concat();
        let fields = [
            self.sequence,
            self.salt,
            self.first_commit.0,
            self.bytes_before,
            self.snapshot_end,
        ];
        bytes.extend(fields.into_iter().flat_map(u64::to_le_bytes));
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub(crate) fn decode(bytes: &[u8], path: &Path) -> Result<Self, Error> {
        let Some(&[version, records, ref fields @ ..]) = bytes.strip_prefix(MAGIC) else {
            return Err(Error::damaged(path, 0, "it does not start like a log"));
        };
        for (found, known) in [(version, VERSION), (records, Record::VERSION)] {
            if found > known {
                let path = path.into();
                return Err(Error::NewerVersion { path, found, known });
            }
        }
        Self::from_fields(fields)
            .filter(|header| header.encode() == bytes)
            .ok_or_else(|| Error::damaged(path, 0, "the header fails its checksum"))
    }

    fn from_fields(mut fields: &[u8]) -> Option<Self> {
        // A count must be small enough to add to without overflow.
        let mut at_most = |limit: u64| fields.try_get_u64_le().ok().filter(|&value| value <= limit);
        Some(Self {
            sequence: at_most(MAX_POSITION - 1)?,
            salt: at_most(u64::MAX)?,
            first_commit: CommitIndex(at_most(MAX_POSITION - 1)?),
            bytes_before: at_most(MAX_POSITION - 1)?,
            snapshot_end: at_most(MAX_POSITION - 1)?,
        })
    }
}

/// The start of a batch: the items that one sync makes durable.
#[derive(Clone, Copy)]
pub(crate) struct BatchHeader {
    pub(crate) body_bytes: u64,
    pub(crate) body_checksum: u32,
}

impl BatchHeader {
    pub(crate) fn encode(self, salt: u64, offset: u64) -> [u8; BATCH_HEADER_BYTES] {
        let mut covered = [0; 28];
        covered[..8].copy_from_slice(&salt.to_le_bytes());
        covered[8..16].copy_from_slice(&offset.to_le_bytes());
        covered[16..24].copy_from_slice(&self.body_bytes.to_le_bytes());
        covered[24..].copy_from_slice(&self.body_checksum.to_le_bytes());
        let mut bytes = [0; BATCH_HEADER_BYTES];
        bytes[..12].copy_from_slice(&covered[16..]);
        bytes[12..].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
        bytes
    }

    pub(crate) fn decode(bytes: &[u8], salt: u64, offset: u64) -> Option<Self> {
        let mut fields = bytes;
        let header = Self {
            // No batch is this long. The test keeps a search through garbage quick and exact.
            body_bytes: fields
                .try_get_u64_le()
                .ok()
                .filter(|&bytes| bytes < 1 << 40)?,
            body_checksum: fields.try_get_u32_le().ok()?,
        };
        (header.encode(salt, offset) == bytes).then_some(header)
    }
}

/// Where some bytes lie in a segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) offset: u64,
    pub(crate) bytes: u32,
}

impl Place {
    pub(crate) fn end(self) -> u64 {
        self.offset.saturating_add(self.bytes.into())
    }
}

pub(crate) fn encode_table(places: &[Place], buffer: &mut Vec<u8>) {
    for place in places {
        buffer.extend(place.offset.to_le_bytes());
        buffer.extend(place.bytes.to_le_bytes());
    }
}

pub(crate) fn decode_table(content: &[u8]) -> Option<Vec<Place>> {
    let decode = |mut fields: &[u8]| {
        Some(Place {
            offset: fields.try_get_u64_le().ok()?,
            bytes: fields.try_get_u32_le().ok()?,
        })
    };
    content.chunks(PLACE_BYTES).map(decode).collect()
}

pub(crate) fn encode_runs(head: &[u8], runs: &[Place], buffer: &mut Vec<u8>) {
    encode_sized(head, buffer);
    encode_table(runs, buffer);
}

/// The start of a vertex and the places of the rest, which must lie in order and before `offset`.
pub(crate) fn decode_runs(content: &[u8], offset: u64) -> Option<(&[u8], Vec<Place>)> {
    let head = first_sized(content)?;
    let runs = decode_table(&content[LENGTH_BYTES + head.len()..])?;
    let ordered = runs.is_sorted_by(|a, b| a.end() <= b.offset) && runs.last()?.end() <= offset;
    ordered.then_some((head, runs))
}

pub(crate) fn encode_sized(bytes: &[u8], buffer: &mut Vec<u8>) {
    buffer.extend((bytes.len() as u32).to_le_bytes());
    buffer.extend_from_slice(bytes);
}

/// What the length at the start of `bytes` announces.
pub(crate) fn first_sized(mut bytes: &[u8]) -> Option<&[u8]> {
    let length = bytes.try_get_u32_le().ok()? as usize;
    bytes.get(..length)
}

/// A commit has a checksum of its own, because it is read without its batch.
pub(crate) fn encode_commit(record: &Record, vertex_offsets: &[u64], buffer: &mut Vec<u8>) {
    let start = buffer.len();
    buffer.extend((vertex_offsets.len() as u32).to_le_bytes());
    buffer.extend(vertex_offsets.iter().flat_map(|at| at.to_le_bytes()));
    record.encode_into(buffer);
    buffer.extend(crc32fast::hash(&buffer[start..]).to_le_bytes());
}

pub(crate) fn decode_commit(content: &[u8]) -> Option<(Summary, Vec<u64>)> {
    let (covered, checksum) = content.split_last_chunk()?;
    (crc32fast::hash(covered).to_le_bytes() == *checksum).then_some(())?;
    let mut fields = covered;
    let offsets: Vec<_> = (0..fields.try_get_u32_le().ok()?)
        .map(|_| fields.try_get_u64_le().ok())
        .collect::<Option<_>>()?;
    match Record::decode(fields) {
        Ok(Record::Commit(summary)) if summary.entries.len() == offsets.len() => {
            Some((summary, offsets))
        }
        _ => None,
    }
}

/// The kind and the content of the first item in `bytes`.
pub(crate) fn first_item(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let (&kind, rest) = bytes.split_first()?;
    Some((kind, first_sized(rest)?))
}
