//! Where a node keeps its keys, and the mark that they have had a log.

use std::fs;
use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use kith_core::Digest;
use kith_trust::FileError;

use super::{Keys, disk};
use crate::{Error, LinkKey, PublicKey};

const MAX_LATER_KEYS: usize = 4096;

/// Changes go into `secret.toml`. Where that is read-only, or a program holds the first key, they go
/// into a file in the state directory. All files are read as one.
#[derive(Clone, Debug)]
pub(crate) struct KeyFiles {
    pub(crate) secret: Option<PathBuf>,
    /// Of the file in the state directory.
    name: String,
    pub(crate) state_dir: PathBuf,
    /// The state directories that the node may have had before.
    pub(crate) former_dirs: Vec<PathBuf>,
}

impl KeyFiles {
    /// Its file in `state_dir` is named after the first key, since nodes may share a directory.
    pub(super) fn of_secret(secret: PathBuf, state_dir: &Path) -> Result<Self, FileError> {
        let missing = || FileError::new(&secret.display().to_string(), None, "`link` is missing");
        let first = Keys::read(&secret)?.first().ok_or_else(missing)?;
        Ok(Self {
            secret: Some(secret),
            name: format!("keys-{}.toml", crate::keys::short(first)),
            state_dir: state_dir.into(),
            former_dirs: Vec::new(),
        })
    }

    /// For options built in code. Each network and key has a state directory of its own, so a
    /// program that starts afresh in the same `data_dir` finds nothing stale.
    pub(crate) fn beside(
        data_dir: &Path,
        genesis: Digest,
        first: PublicKey,
    ) -> Result<Self, Error> {
        let unusable = Error::io(format!("keep a log in {data_dir:?}"));
        let root = std::path::absolute(data_dir).map_err(unusable)?;
        let own = format!(
            "{}-{}",
            hex::encode(&genesis.0[..4]),
            crate::keys::short(first)
        );
        Ok(Self {
            secret: None,
            name: "keys.toml".into(),
            state_dir: root.with_added_extension("state").join(own),
            former_dirs: vec![data_dir.into()],
        })
    }

    pub(crate) fn move_to(&mut self, state_dir: PathBuf) {
        let former = std::mem::replace(&mut self.state_dir, state_dir);
        self.former_dirs.push(former);
        self.former_dirs.retain(|dir| *dir != self.state_dir);
    }

    pub(crate) fn read(&self) -> Result<Keys, Error> {
        let secret = self.secret.as_deref().map(Keys::read).transpose()?;
        let mut keys = secret.unwrap_or_else(Keys::unused);
        for path in self.former().chain([self.state_dir.join(&self.name)]) {
            if disk::exists(&path)? {
                keys.merge(Keys::read(&path)?);
            }
        }
        Ok(keys)
    }

    /// Adds a key, durably.
    pub(crate) fn save(&self, key: &LinkKey) -> Result<(), Error> {
        if self.read()?.later.len() >= MAX_LATER_KEYS {
            return Err(Error::Invalid(format!(
                "this node has drawn {MAX_LATER_KEYS} keys: take some that it never had out of `later_links`"
            )));
        }
        self.update(|keys| keys.add(key.clone()))
    }

    /// Leaves only the public halves of these keys, durably.
    pub(crate) fn erase(&self, spent: &[PublicKey]) -> Result<(), Error> {
        self.update(|keys| keys.erase(spent))?;
        if let Some(path) = &self.secret
            && (Keys::read(path)?.held()).any(|key| spent.contains(&key.public_key()))
        {
            let path = path.display();
            tracing::warn!(
                "{path} is read-only, so it keeps an old key, which is never used again"
            );
        }
        Ok(())
    }

    /// Makes durable that the key has had a log under `genesis`, and takes over what a former state
    /// directory holds.
    pub(crate) fn mark_used_in(&self, genesis: Digest) -> Result<(), Error> {
        if !self.read()?.is_unused_in(genesis) && !self.former().any(|path| path.exists()) {
            return Ok(());
        }
        self.update(|keys| keys.mark_used_in(genesis))
    }

    fn former(&self) -> impl Iterator<Item = PathBuf> {
        self.former_dirs.iter().map(|dir| dir.join(&self.name))
    }

    fn update(&self, change: impl Fn(&mut Keys)) -> Result<(), Error> {
        let changed = || self.read().map(|mut keys| (change(&mut keys), keys).1);
        let extra = self.state_dir.join(&self.name);
        let mut outdated: Vec<_> = self.former().collect();
        match &self.secret {
            Some(secret) if rewrite_secret(secret, changed)? => outdated.push(extra.clone()),
            _ => {
                disk::create_dir(&self.state_dir, 0o700)?;
                disk::rewrite(&extra, || Ok(changed()?.without_first().write()))?;
                // A former directory can be the present one under another name.
                let real = extra.canonicalize().ok();
                outdated.retain(|path| path.canonicalize().ok() != real);
            }
        }
        // One that is read-only stays, and is read again.
        outdated.iter().for_each(|path| _ = fs::remove_file(path));
        Ok(())
    }
}

/// `false` if the secret is read-only. One that its group may read is root's, and stays as it is.
fn rewrite_secret(path: &Path, keys: impl Fn() -> Result<Keys, Error>) -> Result<bool, Error> {
    let failed = || Error::io(format!("change {}", path.display()));
    // A link stays a link, so that no other copy of the keys goes on saying that it is unused.
    let real = path.canonicalize().map_err(failed())?;
    if real.metadata().map_err(failed())?.permissions().mode() & 0o040 != 0 {
        return Ok(false);
    }
    match disk::rewrite(&real, || Ok(keys()?.write())) {
        // A file that is mounted by itself is busy.
        Err(Error::Io { cause, .. })
            if matches!(
                cause.kind(),
                PermissionDenied | ReadOnlyFilesystem | ResourceBusy
            ) =>
        {
            Ok(false)
        }
        written => written.map(|()| true),
    }
}
