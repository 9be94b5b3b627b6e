//! Appending batches to one segment.

use std::fs::{self, File};
use std::io::{self, IoSlice, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use kith_core::Bytes;
use kith_core::ordering::{Record, Vertex};

use crate::backlog::Backlog;
use crate::directory::{self, Directory};
use crate::format::{
    self, BATCH_HEADER_BYTES, BatchHeader, HEADER_BYTES, Header, LENGTH_BYTES, Place, kind,
};
use crate::padding::Padding;
use crate::reader::{Contents, Segment};
use crate::{Error, Operation, Options, cache};

/// A vertex of this size is written from where it lies. Smaller ones are cheaper to copy.
const SHARED_FROM_BYTES: usize = 4096;
/// A run of transactions takes no more once it has this size, so that its length always fits.
const RUN_BYTES: usize = 64 << 20;
/// A snapshot is written in batches of about this size, so that it is never copied whole.
const SNAPSHOT_BATCH_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(crate) struct Writer {
    file: File,
    path: PathBuf,
    options: Options,
    pub(crate) header: Header,
    /// `end` is that of the last batch written. The rest includes the batch being built.
    pub(crate) contents: Contents,
    buffer: Vec<u8>,
    /// Large vertices, each with the position in `buffer` at which it belongs.
    shared: Vec<(usize, Bytes)>,
    shared_bytes: u64,
    /// Where in `buffer` the content of its last item starts, if that is a run of transactions.
    open_run: Option<usize>,
    backlog: Backlog,
    padding: Padding,
}

impl Writer {
    fn new(file: File, path: PathBuf, header: Header, at: Contents, options: &Options) -> Self {
        Self {
            file,
            path,
            options: options.clone(),
            header,
            contents: at,
            buffer: Vec::new(),
            shared: Vec::new(),
            shared_bytes: 0,
            open_run: None,
            backlog: Backlog::default(),
            padding: Padding::default(),
        }
    }

    /// Makes a segment that appears whole or not at all, in the directory's unfinished `file`.
    pub(crate) fn create(
        dir: &Directory,
        file: File,
        header: Header,
        previous_commits: &[Place],
        snapshot: &[Record],
        options: &Options,
    ) -> Result<Self, Error> {
        let path = dir.path.join(directory::UNFINISHED);
        let contents = Contents {
            end: HEADER_BYTES as u64,
            ..Contents::default()
        };
        let mut writer = Self::new(file, path, header, contents, options);
        writer.seek_to_end()?;
        writer.item(kind::TABLE, |b| format::encode_table(previous_commits, b));
        writer.write_batch()?;
        for record in snapshot {
            writer.append(record)?;
            if writer.pending_bytes() >= SNAPSHOT_BATCH_BYTES {
                writer.write_batch()?;
            }
        }
        writer.write_batch()?;
        writer.header.snapshot_end = writer.contents.end;
        let written = writer.file.write_all_at(&writer.header.encode(), 0);
        written.map_err(Error::io("write", &writer.path))?;
        writer.sync()?;

        let path = directory::segment_path(&dir.path, header.sequence);
        fs::rename(&writer.path, &path).map_err(Error::io("create", &path))?;
        writer.path = path;
        dir.sync()?;
        Ok(writer)
    }

    /// Cuts off a torn tail, and makes durable what a killed process had only written.
    pub(crate) fn resume(
        segment: &Segment,
        at: Contents,
        options: &Options,
    ) -> Result<Self, Error> {
        let path = &segment.path;
        let file = File::options().write(true).open(path);
        let file = file.map_err(Error::io("open", path))?;
        file.set_len(at.end).map_err(Error::io("truncate", path))?;
        let mut writer = Self::new(file, path.clone(), segment.header, at, options);
        writer.seek_to_end()?;
        writer.sync()?;
        Ok(writer)
    }

    fn seek_to_end(&mut self) -> Result<(), Error> {
        let sought = self.file.seek(SeekFrom::Start(self.contents.end));
        sought.map(drop).map_err(Error::io("write", &self.path))
    }

    pub(crate) fn pending_bytes(&self) -> u64 {
        self.buffer.len() as u64 + self.shared_bytes
    }

    pub(crate) fn append(&mut self, record: &Record) -> Result<(), Error> {
        match record {
            Record::Transaction(transaction) => self.transaction(transaction),
            Record::Proposed(vertex) => self.proposed(vertex),
            Record::Echoed(vertex) => self.vertex(kind::ECHOED, vertex),
            Record::Held(vertex) => self.vertex(kind::HELD, vertex),
            Record::Commit(summary) => {
                let offsets = summary.entries.iter().map(|entry| {
                    let offset = self.contents.vertices.remove(&entry.digest);
                    offset.ok_or(Error::UnstoredVertex(entry.slot))
                });
                let offsets = offsets.collect::<Result<Vec<_>, _>>()?;
                let place = self.item(kind::COMMIT, |b| format::encode_commit(record, &offsets, b));
                self.contents.commits.push(place);
                if summary.is_closing() {
                    self.backlog.clear();
                }
            }
            _ => _ = self.item(kind::RECORD, |buffer| record.encode_into(buffer)),
        }
        Ok(())
    }

    /// Ends the segment by saying that the next one exists.
    pub(crate) fn close(mut self) -> Result<(), Error> {
        self.item(kind::CONTINUED, |_| {});
        self.sync_last_batch()?;
        cache::release(&self.file, None);
        Ok(())
    }

    fn transaction(&mut self, transaction: &Bytes) {
        let has_room = |start: &usize| self.buffer.len() - start < RUN_BYTES;
        let start = self.open_run.filter(has_room).unwrap_or_else(|| {
            self.item_header(kind::TRANSACTIONS, 0);
            self.buffer.len()
        });
        self.backlog.push(self.next_offset(), transaction.clone());
        format::encode_sized(transaction, &mut self.buffer);
        self.finish_item(start);
        self.open_run = Some(start);
    }

    fn proposed(&mut self, vertex: &Vertex) {
        let Some((head, runs)) = self.backlog.take(vertex) else {
            return self.vertex(kind::PROPOSED, vertex);
        };
        let place = self.item(kind::PROPOSED_IN_RUNS, |b| {
            format::encode_runs(head, &runs, b)
        });
        self.contents.vertices.insert(vertex.digest(), place.offset);
    }

    fn vertex(&mut self, kind: u8, vertex: &Vertex) {
        let bytes = vertex.as_bytes();
        let offset = self.item_header(kind, bytes.len() as u32);
        if bytes.len() < SHARED_FROM_BYTES {
            self.buffer.extend_from_slice(bytes);
        } else {
            self.shared.push((self.buffer.len(), bytes.clone()));
            self.shared_bytes += bytes.len() as u64;
        }
        self.contents.vertices.insert(vertex.digest(), offset);
    }

    fn item(&mut self, kind: u8, encode: impl FnOnce(&mut Vec<u8>)) -> Place {
        let offset = self.item_header(kind, 0);
        let start = self.buffer.len();
        encode(&mut self.buffer);
        let bytes = self.finish_item(start);
        Place { offset, bytes }
    }

    /// Fills in the length of the last item, whose content starts at `start`.
    fn finish_item(&mut self, start: usize) -> u32 {
        let bytes = (self.buffer.len() - start) as u32;
        self.buffer[start - LENGTH_BYTES..start].copy_from_slice(&bytes.to_le_bytes());
        bytes
    }

    /// Returns the offset in the file at which the content will lie.
    fn item_header(&mut self, kind: u8, bytes: u32) -> u64 {
        self.open_run = None;
        self.buffer.push(kind);
        self.buffer.extend(bytes.to_le_bytes());
        self.next_offset()
    }

    fn next_offset(&self) -> u64 {
        self.contents.end + BATCH_HEADER_BYTES as u64 + self.pending_bytes()
    }

    /// Writes the batch, even an empty one, and makes it durable.
    pub(crate) fn sync_batch(&mut self) -> Result<(), Error> {
        let durable = self.contents.end;
        self.write_batch()
            .and_then(|()| self.sync())
            // After a failed sync the page cache shows bytes that the disk may never get.
            .inspect_err(|_| _ = self.file.set_len(durable))?;
        cache::trim(&self.file, durable, self.contents.end);
        let padded = self.padding.extend(&self.file, durable, self.contents.end);
        if padded.map_err(Error::io("write", &self.path))? {
            self.sync()?;
        }
        Ok(())
    }

    /// Like [`sync_batch`](Self::sync_batch), and the file ends with that batch.
    pub(crate) fn sync_last_batch(&mut self) -> Result<(), Error> {
        let removed = self.padding.remove(&self.file, self.contents.end);
        removed.map_err(Error::io("truncate", &self.path))?;
        self.sync_batch()
    }

    fn write_batch(&mut self) -> Result<(), Error> {
        let mut pieces = vec![IoSlice::new(&[])];
        let mut start = 0;
        for (position, bytes) in &self.shared {
            pieces.extend([&self.buffer[start..*position], bytes].map(IoSlice::new));
            start = *position;
        }
        pieces.push(IoSlice::new(&self.buffer[start..]));
        let mut checksum = crc32fast::Hasher::new();
        pieces.iter().for_each(|piece| checksum.update(piece));
        let header = BatchHeader {
            body_bytes: self.pending_bytes(),
            body_checksum: checksum.finalize(),
        }
        .encode(self.header.salt, self.contents.end);
        pieces[0] = IoSlice::new(&header);

        let allowed = self.options.allow(Operation::Write);
        allowed
            .and_then(|()| write_all(&self.file, &mut pieces))
            .map_err(Error::io("write", &self.path))?;
        self.contents.end = self.next_offset();
        self.open_run = None;
        self.buffer.clear();
        self.shared.clear();
        self.shared_bytes = 0;
        Ok(())
    }

    fn sync(&self) -> Result<(), Error> {
        let allowed = self.options.allow(Operation::Sync);
        allowed
            .and_then(|()| self.file.sync_data())
            .map_err(Error::io("sync", &self.path))
    }
}

fn write_all(mut file: &File, mut pieces: &mut [IoSlice<'_>]) -> io::Result<()> {
    while !pieces.is_empty() {
        match file.write_vectored(pieces) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut pieces, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
