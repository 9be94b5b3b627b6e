//! From the bytes of one part to its entries.

use std::io::{self, BufRead, Read};
use std::path::Path;

use bytes::Bytes;
use kith_core::Payloads;
use kith_core::ordering::Record;
use serde::de::DeserializeOwned;

use super::Error;
use super::allowance::Allowance;
use super::trace::Source;
use crate::format::{
    Blank, Entry, FORMAT_VERSION, HEAD_BYTES, MAGIC, MAX_FRAME_BYTES, Opaque, fill_in, parse_head,
    payload_of, zeros,
};

const MISFIT: &str = "blanks do not fit the entry after them";

pub(super) struct Entries<'a> {
    pub(super) path: &'a Path,
    file: Box<dyn BufRead>,
    body: Vec<u8>,
    /// How much of `body` has been decoded.
    used: usize,
    /// Where the current frame begins.
    pub(super) offset: u64,
    next_offset: u64,
    allowance: Allowance,
}

impl<'a> Entries<'a> {
    pub(super) fn open(source: &'a Source, max_stand_in_bytes: u64) -> Result<Self, Error> {
        let path = &source.path;
        let mut entries = Self {
            path,
            file: source.open().map_err(|cause| unreadable(path, cause))?,
            body: Vec::new(),
            used: 0,
            offset: 0,
            next_offset: MAGIC.len() as u64 + 1,
            allowance: Allowance::new(max_stand_in_bytes),
        };
        entries.fill(MAGIC.len() + 1)?;
        let read = std::mem::take(&mut entries.body);
        let (magic, version) = read.split_at(read.len().min(MAGIC.len()));
        match *version {
            [found] if magic == MAGIC && found > FORMAT_VERSION => Err(Error::NewerVersion {
                path: path.clone(),
                format: "trace format",
                found: found.into(),
                known: FORMAT_VERSION.into(),
            }),
            [] | [1..=FORMAT_VERSION] if MAGIC.starts_with(magic) => Ok(entries),
            _ if is_zero(&read) && entries.rest_is_zero()? => Ok(entries),
            _ => Err(Error::NotATrace(path.clone())),
        }
    }

    /// The next entry, with zeros for what was left out, or `None` after the last whole frame.
    pub(super) fn next(&mut self) -> Result<Option<Entry<'static>>, Error> {
        match self.decode()? {
            Some(Entry::Blanks(blanks)) => {
                let mut entry = self.decode()?.ok_or_else(|| self.damaged(MISFIT))?;
                self.fill_in(&mut entry, blanks, &[])?;
                Ok(Some(entry))
            }
            entry => Ok(entry),
        }
    }

    /// What a core of this revision has written. `None` if this core encodes it otherwise.
    pub(super) fn open_opaque<T: Payloads + DeserializeOwned>(
        &mut self,
        opaque: Opaque,
        snapshot: &[Record],
    ) -> Result<Option<T>, Error> {
        let Ok((mut value, [])) = postcard::take_from_bytes(&opaque.bytes) else {
            return Ok(None);
        };
        self.fill_in(&mut value, opaque.blanks, snapshot)?;
        Ok(Some(value))
    }

    fn fill_in(
        &mut self,
        value: &mut impl Payloads,
        blanks: Vec<Blank>,
        snapshot: &[Record],
    ) -> Result<(), Error> {
        let bytes = blanks.iter().map(Blank::bytes).fold(0, u64::saturating_add);
        let known = snapshot
            .iter()
            .filter_map(payload_of)
            .map(|known| known.len() as u64);
        self.make_room(bytes.saturating_sub(known.sum()))?;
        let made = fill_in(value, blanks, snapshot).ok_or_else(|| self.damaged(MISFIT))?;
        self.allowance.count(made);
        Ok(())
    }

    /// What stands in for a transaction of this size.
    pub(super) fn transaction(&mut self, bytes: u64) -> Result<Bytes, Error> {
        self.make_room(bytes)?;
        let transaction = zeros(bytes);
        self.allowance.count([transaction.clone()]);
        Ok(transaction)
    }

    fn make_room(&mut self, bytes: u64) -> Result<(), Error> {
        if bytes > MAX_FRAME_BYTES as u64 {
            return Err(self.damaged("more is left out than a frame can hold"));
        }
        let fits = self.allowance.has_room(bytes);
        fits.then_some(()).ok_or_else(|| Error::TooLarge {
            path: self.path.to_owned(),
            offset: self.offset,
            max_bytes: self.allowance.max_bytes,
        })
    }

    fn decode(&mut self) -> Result<Option<Entry<'static>>, Error> {
        while self.used == self.body.len() {
            self.used = 0;
            if !self.read_frame()? {
                self.body.clear();
                return Ok(None);
            }
        }
        let (entry, rest) = postcard::take_from_bytes(&self.body[self.used..])
            .map_err(|_| self.damaged("an entry does not decode"))?;
        self.used = self.body.len() - rest.len();
        Ok(Some(entry))
    }

    pub(super) fn damaged(&self, cause: impl ToString) -> Error {
        Error::Damaged {
            path: self.path.to_owned(),
            offset: self.offset,
            cause: cause.to_string(),
        }
    }

    fn read_frame(&mut self) -> Result<bool, Error> {
        self.offset = self.next_offset;
        self.fill(HEAD_BYTES)?;
        let Some(&head) = self.body.first_chunk() else {
            return Ok(false);
        };
        let Some((length, checksum)) = parse_head(&head) else {
            // After a loss of power, a file can be longer than what reached the disk.
            if is_zero(&head) && self.rest_is_zero()? {
                return Ok(false);
            }
            return Err(self.damaged("the head of a frame fails its checksum"));
        };
        if length > MAX_FRAME_BYTES {
            return Err(self.damaged("a frame is too long"));
        }
        self.fill(length)?;
        if self.body.len() < length {
            return Ok(false);
        }
        if crc32fast::hash(&self.body) != checksum {
            return Err(self.damaged(format!("a frame of {length} bytes fails its checksum")));
        }
        self.next_offset += (HEAD_BYTES + length) as u64;
        Ok(true)
    }

    /// Replaces `body` by the next bytes. It grows with what is there, not with what is claimed.
    fn fill(&mut self, bytes: usize) -> Result<(), Error> {
        self.body.clear();
        let read = (&mut self.file)
            .take(bytes as u64)
            .read_to_end(&mut self.body);
        read.map(drop).map_err(|cause| unreadable(self.path, cause))
    }

    /// More zeros than the largest frame has bytes are no trace of a lost write.
    fn rest_is_zero(&mut self) -> Result<bool, Error> {
        for _ in 0..=MAX_FRAME_BYTES / ZEROS.len() + 1 {
            self.fill(ZEROS.len())?;
            if self.body.is_empty() || !is_zero(&self.body) {
                return Ok(self.body.is_empty());
            }
        }
        Ok(false)
    }
}

static ZEROS: [u8; 64 << 10] = [0; _];

fn is_zero(bytes: &[u8]) -> bool {
    ZEROS.starts_with(bytes)
}

fn unreadable(path: &Path, cause: io::Error) -> Error {
    let path = path.to_owned();
    Error::Io { path, cause }
}
