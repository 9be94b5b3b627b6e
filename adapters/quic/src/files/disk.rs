//! Writing files so that a crash leaves each whole or absent.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::Error;

pub(super) fn exists(path: &Path) -> Result<bool, Error> {
    match path.try_exists() {
        Err(error) if error.kind() == io::ErrorKind::NotADirectory => Ok(false),
        known => known.map_err(Error::io(format!("look for {}", path.display()))),
    }
}

pub(super) fn parent(path: &Path) -> &Path {
    let parent = path.parent().filter(|dir| !dir.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

pub(super) fn create_dir(dir: &Path) -> Result<(), Error> {
    if dir.is_dir() {
        return Ok(());
    }
    let made = fs::create_dir_all(dir).and_then(|()| File::open(parent(dir))?.sync_all());
    made.map_err(Error::io(format!("create {}", dir.display())))
}

/// Fails if the file exists.
pub(super) fn write_new(path: &Path, mode: u32, text: &str) -> Result<(), Error> {
    write(path, mode, text, |unfinished| {
        match fs::hard_link(unfinished, path) {
            // Some file systems have no links.
            Err(_) if !path.try_exists()? => fs::rename(unfinished, path),
            linked => linked.and_then(|()| fs::remove_file(unfinished)),
        }
    })
}

pub(super) fn replace(path: &Path, mode: u32, text: &str) -> Result<(), Error> {
    write(path, mode, text, |unfinished| fs::rename(unfinished, path))
}

fn write(
    path: &Path,
    mode: u32,
    text: &str,
    publish: impl FnOnce(&Path) -> io::Result<()>,
) -> Result<(), Error> {
    let failed = || Error::io(format!("write {}", path.display()));
    let serial = getrandom::u32()
        .map_err(io::Error::other)
        .map_err(failed())?;
    let unfinished = path.with_extension(format!("{serial:08x}.tmp"));
    let write = || {
        let mut options = File::options();
        let options = options.write(true).create_new(true).mode(mode);
        let mut file = options.open(&unfinished)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        publish(&unfinished)?;
        File::open(parent(path))?.sync_all()
    };
    let written = write().inspect_err(|_| _ = fs::remove_file(&unfinished));
    written.map_err(failed())
}

pub(super) fn expect_absent(dir: &Path, names: &[&str], reason: &str) -> Result<(), Error> {
    let mut paths = names.iter().map(|name| dir.join(name));
    paths.find(|path| path.exists()).map_or(Ok(()), |path| {
        let path = path.display();
        Err(Error::Invalid(format!("{path} exists, and {reason}")))
    })
}
