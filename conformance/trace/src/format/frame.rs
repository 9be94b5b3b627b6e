//! A checksummed run of entries, which refers to its payloads until it is written.

use std::io::{self, Write};

use bytes::Bytes;

use super::{Entry, emptied};

/// The length of the body, its checksum, and the checksum of those two.
pub(crate) const HEAD_BYTES: usize = 12;
pub(crate) const MAX_FRAME_BYTES: usize = 256 << 20;
/// A shorter payload costs less to copy than to share.
const MIN_SHARED_BYTES: usize = 128;

#[derive(Default)]
pub(crate) struct Frame {
    inline: Vec<u8>,
    /// Each payload, with its place in `inline`.
    shared: Vec<(usize, Bytes)>,
    shared_bytes: usize,
}

impl Frame {
    /// The length of the body.
    pub(crate) fn len(&self) -> usize {
        self.inline.len() + self.shared_bytes
    }

    /// Appends `entry`. Where it holds `payload`, the frame keeps a handle and no copy.
    pub(crate) fn push(&mut self, entry: &Entry<'_>, payload: Option<&Bytes>) {
        let payload = payload.filter(|payload| payload.len() >= MIN_SHARED_BYTES);
        // Only a sequence of unknown length fails to serialize, and no entry has one.
        let _ = postcard::serialize_with_flavor(entry, Append(self, payload));
    }

    /// Appends `entry` with its transactions if the trace is `full`, and without them otherwise.
    pub(crate) fn record(&mut self, mut entry: Entry<'_>, payload: Option<&Bytes>, full: bool) {
        if full {
            return self.push(&entry, payload);
        }
        emptied(&mut entry, |blanks, entry| {
            if !blanks.is_empty() {
                self.push(&Entry::Blanks(blanks), None);
            }
            self.push(entry, None);
        });
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        if self.len() > MAX_FRAME_BYTES {
            return Err(io::Error::other("a step is too large for a trace"));
        }
        let mut checksum = crc32fast::Hasher::new();
        self.pieces().for_each(|piece| checksum.update(piece));
        let head = [self.len() as u32, checksum.finalize()].map(u32::to_le_bytes);
        out.write_all(head.as_flattened())?;
        out.write_all(&crc32fast::hash(head.as_flattened()).to_le_bytes())?;
        self.pieces().try_for_each(|piece| out.write_all(piece))
    }

    fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let rest = self.shared.last().map_or(0, |(place, _)| *place);
        let mut start = 0;
        let pairs = self.shared.iter().flat_map(move |(place, payload)| {
            let before = &self.inline[std::mem::replace(&mut start, *place)..*place];
            [before, payload]
        });
        pairs.chain([&self.inline[rest..]])
    }
}

/// The length and the checksum of the body, or `None` if the head is damaged.
pub(crate) fn parse_head(head: &[u8; HEAD_BYTES]) -> Option<(usize, u32)> {
    let word = |index: usize| u32::from_le_bytes(head.as_chunks().0[index]);
    (crc32fast::hash(&head[..8]) == word(2)).then(|| (word(0) as usize, word(1)))
}

struct Append<'a>(&'a mut Frame, Option<&'a Bytes>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        let Self(frame, payload) = self;
        match payload {
            Some(payload) if std::ptr::eq(bytes, &payload[..]) => {
                frame.shared.push((frame.inline.len(), payload.clone()));
                frame.shared_bytes += payload.len();
            }
            _ => frame.inline.extend_from_slice(bytes),
        }
        Ok(())
    }

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.inline.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
