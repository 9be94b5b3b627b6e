//! Writing files so that a crash leaves each whole or absent.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use zeroize::Zeroizing;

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

/// A directory that exists keeps its mode.
pub(super) fn create_dir(dir: &Path, mode: u32) -> Result<(), Error> {
    if dir.is_dir() {
        return Ok(());
    }
    let made = DirBuilder::new().recursive(true).mode(mode).create(dir);
    let made = made.and_then(|()| File::open(parent(dir))?.sync_all());
    made.map_err(Error::io(format!("create {}", dir.display())))
}

/// Makes `dir` if need be, and a file in it, which it removes again.
pub(crate) fn expect_writable(dir: &Path) -> Result<(), Error> {
    create_dir(dir, 0o700)?;
    let probe = dir.join("probe.tmp");
    let made = File::create(&probe).map(|_| _ = fs::remove_file(&probe));
    made.map_err(Error::io(format!("write into {}", dir.display())))
}

/// Replaces a private file, one writer at a time. The next version is written under a fixed name,
/// which is also the lock, so crashes do not leave copies of old keys around.
pub(super) fn rewrite(
    path: &Path,
    text: impl FnOnce() -> Result<Zeroizing<String>, Error>,
) -> Result<(), Error> {
    let failed = || Error::io(format!("write {}", path.display()));
    let next = path.with_added_extension("tmp");
    let mut file = lock(&next).map_err(failed())?;
    let mut publish = |text: Zeroizing<String>| {
        file.set_len(0)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&next, path)
    };
    let written = text().and_then(|text| publish(text).map_err(failed()));
    written.inspect_err(|_| _ = fs::remove_file(&next))?;
    let synced = File::open(parent(path)).and_then(|dir| dir.sync_all());
    synced.map_err(failed())
}

/// NFS locks only what is open for writing. Whoever has held the lock has renamed its file.
fn lock(path: &Path) -> io::Result<File> {
    loop {
        let mut options = File::options();
        let file = options.append(true).create(true).mode(0o600).open(path)?;
        file.lock()?;
        let locked = file.metadata()?.ino();
        if fs::metadata(path).is_ok_and(|named| named.ino() == locked) {
            return Ok(file);
        }
    }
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
