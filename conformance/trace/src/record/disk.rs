//! The files of a trace, kept within their size limit.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::Options;
use crate::format::{FORMAT_VERSION, Frame, HEAD_BYTES, MAGIC, list_parts, part_path};

const BUFFER_BYTES: usize = 64 << 10;
const CACHE_STEP_BYTES: u64 = 4 << 20;

/// Where the writer's thread puts frames.
pub(super) trait Disk: Send + 'static {
    /// Begins the next part with these frames.
    fn begin(&mut self, frames: &[Frame]) -> io::Result<()>;
    /// Appends to the latest part. After an error it is not called until another has begun.
    fn append(&mut self, frame: &Frame) -> io::Result<()>;
}

pub(super) struct Directory {
    path: PathBuf,
    max_bytes: u64,
    /// The number and the size of each part, oldest first.
    parts: VecDeque<(u64, u64)>,
    total_bytes: u64,
    file: Option<File>,
}

impl Directory {
    pub(super) fn open(path: &Path, options: &Options) -> io::Result<Self> {
        create_private_dir(path)?;
        let mut parts = VecDeque::new();
        for number in list_parts(path)? {
            if options.replace {
                fs::remove_file(part_path(path, number))?;
            } else {
                // Earlier releases left them readable by all. Only their owner can change that.
                #[cfg(unix)]
                let _ =
                    fs::set_permissions(part_path(path, number), PermissionsExt::from_mode(0o600));
                parts.push_back((number, fs::metadata(part_path(path, number))?.len()));
            }
        }
        Ok(Self {
            path: path.to_owned(),
            max_bytes: options.max_bytes,
            total_bytes: parts.iter().map(|(_, bytes)| bytes).sum(),
            parts,
            file: None,
        })
    }

    fn delete(&mut self, position: usize) -> io::Result<()> {
        let (number, bytes) = self.parts[position];
        match fs::remove_file(part_path(&self.path, number)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => self.parts.remove(position),
        };
        self.total_bytes -= bytes;
        Ok(())
    }

    /// Appends to the latest part, after deleting as many older ones as that takes.
    fn write(&mut self, prefix: &[u8], frames: &[Frame]) -> io::Result<()> {
        let framed = frames.iter().map(|frame| HEAD_BYTES + frame.len());
        let bytes = (prefix.len() + framed.sum::<usize>()) as u64;
        let Some((_, part_bytes)) = self.parts.back_mut() else {
            return Err(io::ErrorKind::NotFound.into());
        };
        if *part_bytes + bytes > self.max_bytes {
            return Err(io::Error::other("one part has outgrown the size limit"));
        }
        let ends_step = (*part_bytes + bytes) / CACHE_STEP_BYTES > *part_bytes / CACHE_STEP_BYTES;
        *part_bytes += bytes;
        self.total_bytes += bytes;
        while self.total_bytes > self.max_bytes {
            self.delete(0)?;
        }
        let file = self.file.as_mut().ok_or(io::ErrorKind::NotFound)?;
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, file);
        out.write_all(prefix)?;
        for frame in frames {
            frame.write_to(&mut out)?;
        }
        out.flush()?;
        if ends_step {
            release_cache(out.get_ref());
        }
        Ok(())
    }
}

fn create_private_dir(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.recursive(true).create(path)
}

/// Starts writing out what is new, and gives back the pages that are written. Otherwise a trace fills
/// the page cache, and reaches the disk in bursts that stall the log's syncs.
fn release_cache(_file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(_file, 0, None, rustix::fs::Advice::DontNeed);
}

impl Disk for Directory {
    fn begin(&mut self, frames: &[Frame]) -> io::Result<()> {
        let number = self.parts.back().map_or(0, |(n, _)| n.saturating_add(1));
        self.file = None;
        // An operator may have cleared the directory to make room.
        create_private_dir(&self.path)?;
        let mut options = File::options();
        options.write(true).create_new(true);
        #[cfg(unix)]
        options.mode(0o600);
        self.file = Some(options.open(part_path(&self.path, number))?);
        self.parts.push_back((number, 0));
        let written = self.write(&[&MAGIC[..], &[FORMAT_VERSION]].concat(), frames);
        if written.is_err() {
            // A part without its whole header is of no use, and a full disk would get many.
            self.file = None;
            self.delete(self.parts.len() - 1)?;
        }
        written
    }

    fn append(&mut self, frame: &Frame) -> io::Result<()> {
        self.write(&[], std::slice::from_ref(frame))
    }
}
