//! `returned/`: transactions that a node has taken and will not order, in base64, one on each line.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use kith_core::CommitIndex;
use kith_core::epochs::ReturnReason;

use super::disk;
use crate::Error;

const EXTENSION: &str = "txt";

fn path_in(dir: &Path, (before, reason): (CommitIndex, ReturnReason)) -> PathBuf {
    let reason = match reason {
        ReturnReason::Left => "left",
        ReturnReason::TooLarge => "too-large",
        _ => "uncertain",
    };
    dir.join(format!("{:012}-{reason}.{EXTENSION}", before.0))
}

pub(crate) fn delete(dir: &Path, place: (CommitIndex, ReturnReason)) -> Result<PathBuf, Error> {
    let path = path_in(dir, place);
    if disk::exists(&path)? {
        fs::remove_file(&path).map_err(Error::io(format!("delete {}", path.display())))?;
    }
    Ok(path)
}

/// Makes them durable, and tells where. Those that are returned again after a crash stand there once.
pub(crate) fn save(
    dir: &Path,
    place: (CommitIndex, ReturnReason),
    transactions: &[Bytes],
) -> Result<PathBuf, Error> {
    let path = path_in(dir, place);
    let earlier = match disk::exists(&path)? {
        true => fs::read_to_string(&path).map_err(Error::io(format!("read {}", path.display())))?,
        false => String::new(),
    };
    let (mut text, mut counts) = (String::new(), HashMap::<_, usize>::new());
    for line in earlier.lines() {
        *counts.entry(line).or_default() += 1;
        text.extend([line, "\n"]);
    }
    for line in transactions.iter().map(|t| STANDARD.encode(t)) {
        match counts.get_mut(line.as_str()) {
            Some(count @ 1..) => *count -= 1,
            _ => text.extend([&line, "\n"]),
        }
    }
    disk::create_dir(dir, 0o700)?;
    disk::replace(&path, 0o600, &text).map(|()| path)
}

/// Moves the files of a former state directory, which may be on another disk.
pub(crate) fn take_over(former: &Path, dir: &Path) -> Result<(), Error> {
    for old in list(former) {
        let path = dir.join(old.file_name().unwrap_or_default());
        let failed = || Error::io(format!("move {} into {}", old.display(), dir.display()));
        if !disk::exists(&path)? {
            disk::create_dir(dir, 0o700)?;
            disk::write_new(&path, 0o600, &fs::read_to_string(&old).map_err(failed())?)?;
            fs::remove_file(&old).map_err(failed())?;
        }
    }
    Ok(())
}

/// The files in `dir`, oldest first. It deletes what a crash has left half written.
pub(crate) fn list(dir: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        let path = entry.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_ours = name.starts_with(|first: char| first.is_ascii_digit());
        match name.rsplit_once('.').filter(|_| is_ours) {
            Some((_, EXTENSION)) => files.push(path),
            Some((_, "tmp")) => _ = fs::remove_file(&path),
            _ => {}
        }
    }
    files.sort();
    files
}

#[cfg(test)]
mod tests;
