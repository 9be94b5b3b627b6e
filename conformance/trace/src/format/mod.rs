//! The bytes of a trace: a directory of parts, each a series of frames, each a series of entries.

mod blank;
mod effect;
mod entry;
mod epochs;
mod frame;
mod shorthand;

use std::path::{Path, PathBuf};
use std::{fs, io};

pub(crate) use blank::{Blank, Opaque, emptied, fill_in, zeros};
pub(crate) use effect::{Effect, Outline};
pub(crate) use entry::{Cause, Ending, Entry, Header, Input, Kind, State, payload_of};
pub(crate) use epochs::Deed;
pub(crate) use frame::{Frame, HEAD_BYTES, MAX_FRAME_BYTES, parse_head};
pub(crate) use shorthand::Shorthand;

/// The version of the format that this release writes, and the latest that it reads.
pub const FORMAT_VERSION: u8 = 3;

/// The revision of the core's behaviour behind every part of version 1, whose header names none.
pub(crate) const FIRST_REVISION: u32 = 1;

/// A part begins with these bytes and then the version.
pub(crate) const MAGIC: &[u8; 7] = b"kithtrc";
const EXTENSION: &str = ".trace";

pub(crate) fn part_path(directory: &Path, number: u64) -> PathBuf {
    directory.join(format!("{number:08}{EXTENSION}"))
}

/// The numbers of the parts in `directory`, oldest first.
pub(crate) fn list_parts(directory: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for file in fs::read_dir(directory)? {
        let name = file?.file_name();
        let stem = name.to_str().and_then(|name| name.strip_suffix(EXTENSION));
        let number = stem.and_then(|stem| stem.parse().ok());
        numbers.extend(number.filter(|&number| part_path(Path::new(""), number) == name));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

#[cfg(test)]
mod tests;
