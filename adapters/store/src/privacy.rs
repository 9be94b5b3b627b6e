//! A node's files are for their owner alone. Earlier releases left them readable by all.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

pub(crate) const FILE_MODE: u32 = 0o600;
pub(crate) const DIR_MODE: u32 = 0o700;

/// Shuts others out of the entries of `dir` that `is_ours` names, and out of `dir` if it holds
/// nothing else. A failure is only logged: the files may be another user's, and must still open.
pub(crate) fn restrict(dir: &Path, is_ours: fn(&str) -> bool) {
    match restrict_tree(dir, is_ours) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            tracing::warn!("other users may be able to read {}: {error}", dir.display());
        }
        _ => {}
    }
}

fn restrict_tree(dir: &Path, is_ours: fn(&str) -> bool) -> io::Result<()> {
    let mut is_shared = false;
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        if !entry.file_name().to_str().is_some_and(is_ours) {
            is_shared = true;
        } else if entry.file_type()?.is_dir() {
            restrict_tree(&entry.path(), |_| true)?;
        } else if entry.file_type()?.is_file() {
            restrict_one(&entry.path())?;
        }
    }
    // The files are safe without this, and a mounted volume often belongs to root.
    if !is_shared {
        let _ = restrict_one(dir);
    }
    Ok(())
}

fn restrict_one(path: &Path) -> io::Result<()> {
    match fs::metadata(path)?.permissions().mode() {
        mode if mode & 0o077 == 0 => Ok(()),
        mode => fs::set_permissions(path, Permissions::from_mode(mode & !0o077)),
    }
}
