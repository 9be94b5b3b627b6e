//! Reaching a socket whose path is longer than the hundred bytes of a socket address.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::os::unix::net::SocketAddr;
use std::path::{Path, PathBuf};

/// Calls `reach` with a path that fits a socket address, and names the same file as `path`.
pub(super) fn shortened<T>(
    path: &Path,
    reach: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let (Err(_), Some(dir), Some(name)) = (
        SocketAddr::from_pathname(path),
        path.parent(),
        path.file_name(),
    ) else {
        return reach(path);
    };
    let open = File::open(dir)?;
    let by_descriptor = PathBuf::from(format!("/proc/self/fd/{}", open.as_raw_fd()));
    if by_descriptor.is_dir() {
        reach(&by_descriptor.join(name))
    } else {
        through_link(dir, |link| reach(&link.join(name)))
    }
}

/// For systems without `/proc`. Nobody else can replace the link, since `/tmp` is sticky.
pub(super) fn through_link<T>(
    dir: &Path,
    reach: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let link = format!(
        "/tmp/kith-{:016x}",
        getrandom::u64().map_err(io::Error::other)?
    );
    symlink(std::path::absolute(dir)?, &link)?;
    let outcome = reach(link.as_ref());
    let _ = fs::remove_file(link);
    outcome
}
