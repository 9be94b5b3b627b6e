//! Reading a segment from its start, and telling a torn tail from damage.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use kith_core::ordering::{Record, Vertex};
use kith_core::{Bytes, Digest};

use crate::damage::Findings;
use crate::format::{
    self, BATCH_HEADER_BYTES, BatchHeader, HEADER_BYTES, Header, ITEM_HEADER_BYTES, LENGTH_BYTES,
    Place, kind,
};
use crate::{Error, directory, padding};

const SEARCH_BYTES: u64 = 1 << 20;
const MALFORMED: &str = "an item is malformed";

/// The records in the bytes of one segment, without a torn tail. For tools and fuzzers.
pub fn read_segment(bytes: &[u8]) -> Result<Vec<Record>, Error> {
    let segment = Segment::new(bytes, "the segment".into())?;
    let mut scan = Scan::new(&segment, None);
    std::iter::from_fn(|| scan.next_record().transpose()).collect()
}

pub(crate) trait Source {
    fn size(&self) -> io::Result<u64>;
    fn fill(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

impl Source for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn fill(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }
}

impl Source for &[u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn fill(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        io::Read::read_exact(&mut self.get(offset as usize..).unwrap_or(&[]), buffer)
    }
}

/// A segment whose header is intact.
#[derive(Debug)]
pub(crate) struct Segment<S = File> {
    source: S,
    pub(crate) path: PathBuf,
    pub(crate) header: Header,
    /// Its size when it was opened.
    pub(crate) size: u64,
}

/// What lies where a batch should start.
enum Found {
    /// An intact batch, which ends here.
    Batch(u64),
    /// An intact header, whose body should end here but is not intact.
    BadBody(u64),
    BadHeader,
}

impl Segment {
    pub(crate) fn open(dir: &Path, sequence: u64) -> Result<Self, Error> {
        let path = directory::segment_path(dir, sequence);
        let file = directory::open(&path);
        let segment = Self::new(file.map_err(Error::io("open", &path))?, path)?;
        if segment.header.sequence != sequence {
            return Err(segment.damaged(0, "it was written under another name"));
        }
        Ok(segment)
    }
}

impl<S: Source> Segment<S> {
    pub(crate) fn new(source: S, path: PathBuf) -> Result<Self, Error> {
        let size = source.size().map_err(Error::io("read", &path))?;
        let mut bytes = vec![0; size.min(HEADER_BYTES as u64) as usize];
        let filled = source.fill(&mut bytes, 0);
        filled.map_err(Error::io("read", &path))?;
        Ok(Self {
            header: Header::decode(&bytes, &path)?,
            source,
            path,
            size,
        })
    }

    pub(crate) fn damaged(&self, offset: u64, cause: &'static str) -> Error {
        Error::damaged(&self.path, offset, cause)
    }

    pub(crate) fn read(&self, offset: u64, bytes: usize, into: &mut Vec<u8>) -> Result<(), Error> {
        self.read_after(0, offset, bytes, into)
    }

    /// Keeps the first `kept` bytes of `into`. A length from the file may be false, so it gets no more
    /// memory than the file could fill.
    fn read_after(
        &self,
        kept: usize,
        offset: u64,
        bytes: usize,
        into: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut fill = || {
            // The last segment grows while it is read.
            if bytes as u64 > self.size && bytes as u64 > self.source.size()? {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            into.resize(kept + bytes, 0);
            self.source.fill(&mut into[kept..], offset)
        };
        fill().map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.damaged(offset, "it is cut short"),
            _ => Error::io("read", &self.path)(error),
        })
    }

    /// The kind and the length of the item that starts at `offset`.
    fn item_header(&self, offset: u64) -> Result<(u8, u32), Error> {
        let mut header = Vec::new();
        self.read(offset, ITEM_HEADER_BYTES, &mut header)?;
        Ok((
            header[0],
            header[1..].try_into().map_or(0, u32::from_le_bytes),
        ))
    }

    /// The bytes of the vertex in the item whose content starts at `offset`.
    pub(crate) fn vertex_bytes(&self, offset: u64, max_bytes: u32) -> Result<Vec<u8>, Error> {
        let (kind, bytes) = self.item_header(offset.saturating_sub(ITEM_HEADER_BYTES as u64))?;
        let mut content = Vec::new();
        self.read(offset, bytes.min(max_bytes) as usize, &mut content)?;
        match kind {
            kind::PROPOSED_IN_RUNS => self.join_runs(&content, offset),
            _ => Ok(content),
        }
    }

    /// In one allocation, since large ones that are given up again leave holes in the heap.
    fn join_runs(&self, content: &[u8], offset: u64) -> Result<Vec<u8>, Error> {
        let (head, runs) =
            format::decode_runs(content, offset).ok_or_else(|| self.damaged(offset, MALFORMED))?;
        // The runs lie apart and before `offset`, so the file could fill this.
        let bytes: usize = runs.iter().map(|run| run.bytes as usize).sum();
        let mut vertex = Vec::with_capacity(head.len() + bytes);
        vertex.extend_from_slice(head);
        for run in runs {
            self.read_after(vertex.len(), run.offset, run.bytes as usize, &mut vertex)?;
        }
        Ok(vertex)
    }

    /// The places of the commits in the segment before this one.
    pub(crate) fn table(&self) -> Result<Vec<Place>, Error> {
        let (offset, mut body) = (HEADER_BYTES as u64, Vec::new());
        match (self.batch(offset, &mut body)?, format::first_item(&body)) {
            (Found::Batch(_), Some((kind::TABLE, content))) => format::decode_table(content),
            _ => None,
        }
        .ok_or_else(|| self.damaged(offset, "the table of commits fails its checksum"))
    }

    /// The places of this segment's own commits, as far as it is intact. It reads all of it.
    pub(crate) fn find_commits(&self, findings: &Findings) -> Vec<Place> {
        let mut scan = Scan::new(self, Some(findings));
        while let Ok(Some(_)) = scan.next_record().inspect_err(|error| findings.note(error)) {}
        scan.contents.commits
    }

    /// The end of the bad batch at `offset`, if it is the table or was empty. Neither holds a record.
    fn end_of_dispensable(&self, offset: u64, found: &Found) -> Result<Option<u64>, Error> {
        let (body, mut bytes) = (offset + BATCH_HEADER_BYTES as u64, Vec::new());
        let is_table = offset == HEADER_BYTES as u64;
        let end = match found {
            Found::BadBody(end) if is_table => *end,
            Found::BadHeader if is_table => {
                let (_, length) = self.item_header(body)?;
                body + ITEM_HEADER_BYTES as u64 + u64::from(length)
            }
            Found::BadHeader => body,
            _ => return Ok(None),
        };
        // A header's checksum covers its offset, so this confirms where the bad batch ends.
        let is_followed = !matches!(self.batch(end, &mut bytes)?, Found::BadHeader);
        Ok(is_followed.then_some(end))
    }

    fn batch(&self, offset: u64, body: &mut Vec<u8>) -> Result<Found, Error> {
        let start = offset + BATCH_HEADER_BYTES as u64;
        if start > self.size {
            return Ok(Found::BadHeader);
        }
        self.read(offset, BATCH_HEADER_BYTES, body)?;
        let Some(header) = BatchHeader::decode(body, self.header.salt, offset) else {
            return Ok(Found::BadHeader);
        };
        let end = start + header.body_bytes;
        if end <= self.size {
            self.read(start, header.body_bytes as usize, body)?;
            if crc32fast::hash(body) == header.body_checksum {
                return Ok(Found::Batch(end));
            }
        }
        Ok(Found::BadBody(end))
    }

    fn is_padding_from(&self, offset: u64) -> Result<bool, Error> {
        let mut chunk = Vec::new();
        for start in (offset..self.size).step_by(SEARCH_BYTES as usize) {
            let bytes = (self.size - start).min(SEARCH_BYTES);
            self.read(start, bytes as usize, &mut chunk)?;
            if chunk.iter().any(|&byte| byte != padding::BYTE) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn has_batch_after(&self, offset: u64) -> Result<bool, Error> {
        let mut chunk = Vec::new();
        for start in (offset + 1..self.size).step_by(SEARCH_BYTES as usize) {
            let bytes = (self.size - start).min(SEARCH_BYTES + BATCH_HEADER_BYTES as u64);
            self.read(start, bytes as usize, &mut chunk)?;
            let mut candidates = chunk.windows(BATCH_HEADER_BYTES).zip(start..);
            if candidates.any(|(c, at)| BatchHeader::decode(c, self.header.salt, at).is_some()) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// What a writer must know of the segment that it appends to.
#[derive(Debug, Default)]
pub(crate) struct Contents {
    /// The end of the last intact batch.
    pub(crate) end: u64,
    /// Where each vertex lies that no commit has named yet.
    pub(crate) vertices: HashMap<Digest, u64>,
    pub(crate) commits: Vec<Place>,
}

/// One pass over the records of a segment. It holds one batch at a time.
pub(crate) struct Scan<'a, S> {
    segment: &'a Segment<S>,
    /// With it, damage to a batch without records is noted and passed over.
    findings: Option<&'a Findings>,
    body: Vec<u8>,
    /// How much of `body` has been read.
    taken: usize,
    /// Where in `body` the run of transactions ends that is being read.
    run_end: usize,
    pub(crate) contents: Contents,
    /// Where the segment says that another follows it.
    pub(crate) continued_at: Option<u64>,
}

impl<'a, S: Source> Scan<'a, S> {
    pub(crate) fn new(segment: &'a Segment<S>, findings: Option<&'a Findings>) -> Self {
        Self {
            segment,
            findings,
            body: Vec::new(),
            taken: 0,
            run_end: 0,
            contents: Contents {
                end: HEADER_BYTES as u64,
                ..Contents::default()
            },
            continued_at: None,
        }
    }

    pub(crate) fn next_record(&mut self) -> Result<Option<Record>, Error> {
        loop {
            while self.taken == self.body.len() {
                if !self.next_batch()? {
                    return Ok(None);
                }
            }
            let offset = self.contents.end - (self.body.len() - self.taken) as u64;
            if let Some(record) = self.next_item(offset)? {
                return Ok(Some(record));
            }
        }
    }

    /// A batch is begun only once the one before is durable. So a bad batch is a torn write if it
    /// is the last, and damage if anything but padding follows it.
    fn next_batch(&mut self) -> Result<bool, Error> {
        let (segment, offset) = (self.segment, self.contents.end);
        (self.taken, self.run_end) = (0, 0);
        let found = segment.batch(offset, &mut self.body)?;
        if let Some(findings) = self.findings
            && let Some(end) = segment.end_of_dispensable(offset, &found)?
        {
            findings.note(&segment.damaged(offset, "a batch without records fails its checksum"));
            self.body.clear();
            self.contents.end = end;
            return Ok(true);
        }
        let followed = match found {
            Found::Batch(end) => {
                self.contents.end = end;
                return Ok(true);
            }
            Found::BadBody(end) => !segment.is_padding_from(end)?,
            Found::BadHeader => segment.has_batch_after(offset)?,
        };
        self.body.clear();
        if followed || offset < segment.header.snapshot_end {
            let cause = "a batch that was durable is cut short or fails its checksum";
            return Err(segment.damaged(offset, cause));
        }
        Ok(false)
    }

    /// `None` if the item is no record. A run of transactions is read one at a time.
    fn next_item(&mut self, offset: u64) -> Result<Option<Record>, Error> {
        let segment = self.segment;
        let malformed = || segment.damaged(offset, MALFORMED);
        if self.taken < self.run_end {
            let rest = &self.body[self.taken..self.run_end];
            let transaction = format::first_sized(rest).ok_or_else(malformed)?;
            self.taken += LENGTH_BYTES + transaction.len();
            let transaction = Bytes::copy_from_slice(transaction);
            return Ok(Some(Record::Transaction(transaction)));
        }
        let (kind, content) = format::first_item(&self.body[self.taken..]).ok_or_else(malformed)?;
        self.taken += ITEM_HEADER_BYTES + content.len();
        let place = Place {
            offset: offset + ITEM_HEADER_BYTES as u64,
            bytes: content.len() as u32,
        };
        let mut vertex = |bytes: Vec<u8>| {
            let vertex = Vertex::decode(bytes.into()).map_err(|_| malformed())?;
            self.contents.vertices.insert(vertex.digest(), place.offset);
            Ok::<_, Error>(vertex)
        };
        Ok(Some(match kind {
            kind::RECORD => Record::decode(content).map_err(|_| malformed())?,
            kind::PROPOSED => Record::Proposed(vertex(content.into())?),
            kind::PROPOSED_IN_RUNS => {
                Record::Proposed(vertex(segment.join_runs(content, place.offset)?)?)
            }
            kind::ECHOED => Record::Echoed(vertex(content.into())?),
            kind::HELD => Record::Held(vertex(content.into())?),
            kind::COMMIT => {
                let (summary, _) = format::decode_commit(content).ok_or_else(malformed)?;
                for entry in &summary.entries {
                    self.contents.vertices.remove(&entry.digest);
                }
                self.contents.commits.push(place);
                Record::Commit(summary)
            }
            kind::TRANSACTIONS => {
                (self.taken, self.run_end) = (self.taken - content.len(), self.taken);
                return Ok(None);
            }
            kind::TABLE => return Ok(None),
            kind::CONTINUED => {
                self.continued_at = Some(offset);
                return Ok(None);
            }
            _ => return Err(malformed()),
        }))
    }
}

#[cfg(test)]
mod tests;
