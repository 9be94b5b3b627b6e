//! `secret.toml`: one node's keys. No error quotes any part of it.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use kith_core::Digest;
use kith_core::coin::CoinSecret;
use kith_trust::FileError;
use kith_trust::text::{Text, Value};
use zeroize::Zeroizing;

use super::{MAX_KEY_FILE_BYTES, disk};
use crate::{Error, LinkKey};

/// Version 2 adds `joined` and `later_links`, and may lack the rest. What a dealer hands out stays
/// in version 1 until its key changes.
const VERSION: u32 = 2;
const MAX_LATER_KEYS: usize = 4096;

#[derive(Default)]
pub(crate) struct Keys {
    /// The first key. A program that builds its options in code keeps that itself.
    pub(crate) link: Option<LinkKey>,
    pub(crate) coin: Option<CoinSecret>,
    /// Those that the node has asked to change to, oldest first.
    pub(crate) later: Vec<LinkKey>,
    /// Each genesis under which these keys have had a log. Without the list, that may be any.
    pub(crate) joined: Option<Vec<Digest>>,
}

impl Keys {
    pub(crate) fn is_unused_in(&self, genesis: Digest) -> bool {
        // A dealer has made a log along with its secret.
        self.coin.is_none() && (self.joined.as_ref()).is_some_and(|all| !all.contains(&genesis))
    }

    pub(super) fn write(&self) -> Zeroizing<String> {
        let is_dealt = self.link.is_some() && self.coin.is_some();
        let is_first_version = is_dealt && self.later.is_empty() && self.joined.is_none();
        let version = if is_first_version { 1 } else { VERSION };
        let head = format!("# The keys of one Kith node. Keep them secret.\nversion = {version}\n");
        let mut parts = vec![Zeroizing::new(head)];
        let mut push = |before: &str, secret: &[u8], after: &str| {
            parts.extend([before.into(), hex::encode(secret), after.into()].map(Zeroizing::new));
        };
        if let Some(link) = &self.link {
            push("link = \"", &*link.seed, "\"\n");
        }
        if let Some(coin) = &self.coin {
            push("coin = \"", coin.encode().as_ref(), "\"\n");
        }
        if !self.later.is_empty() {
            push("later_links = [\n", &[], "");
            (self.later.iter()).for_each(|key| push("  \"", &*key.seed, "\",\n"));
            push("]\n", &[], "");
        }
        if let Some(joined) = &self.joined {
            let why = "# Where the key has had a log. Never take one out, or restore a copy that lacks one.\n";
            let digests: Vec<_> = joined.iter().map(ToString::to_string).collect();
            push(
                why,
                &[],
                &format!("joined = {}\n", toml::Value::from(digests)),
            );
        }
        let parts: Vec<&str> = parts.iter().map(|part| part.as_str()).collect();
        Zeroizing::new(parts.concat())
    }

    fn read(path: &Path) -> Result<Self, FileError> {
        let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
        let mode = path.metadata().map_err(|error| text.error(error))?;
        if mode.permissions().mode() & 0o077 != 0 {
            let cause = "others than its owner have access to this secret; run `chmod 600` on it";
            return Err(text.error(cause));
        }
        let mut table = text.toml()?;
        let (link, coin) = if table.version(VERSION)? == 1 {
            table.allow_only(&["link", "coin"])?;
            (Some(table.require("link")?), Some(table.require("coin")?))
        } else {
            table.allow_only(&["link", "coin", "later_links", "joined"])?;
            (table.take("link"), table.take("coin"))
        };
        let later = table.take("later_links").map(Value::list).transpose()?;
        let joined = table.take("joined").map(Value::list).transpose()?;
        let later = later.iter().flatten().map(link_key);
        Ok(Self {
            joined: joined
                .map(|all| all.iter().map(digest).collect())
                .transpose()?,
            coin: coin.as_ref().map(coin_secret).transpose()?,
            link: link.as_ref().map(link_key).transpose()?,
            later: later.collect::<Result<_, _>>()?,
        })
    }
}

/// Reads a node's `secret.toml`, and takes its first key out.
pub(super) fn read(path: &Path) -> Result<(LinkKey, Keys), FileError> {
    let mut keys = Keys::read(path)?;
    let missing = || FileError::new(&path.display().to_string(), None, "`link` is missing");
    Ok((keys.link.take().ok_or_else(missing)?, keys))
}

fn link_key(value: &Value<'_>) -> Result<LinkKey, FileError> {
    LinkKey::from_seed(&*array(value)?).map_err(|error| value.error(error))
}

fn digest(value: &Value<'_>) -> Result<Digest, FileError> {
    Ok(Digest(*array(value)?))
}

fn array(value: &Value<'_>) -> Result<Zeroizing<[u8; 32]>, FileError> {
    let wrong = || value.error(format!("`{}` has 64 hex digits", value.key()));
    Ok(Zeroizing::new(*bytes(value)?.as_array().ok_or_else(wrong)?))
}

fn coin_secret(value: &Value<'_>) -> Result<CoinSecret, FileError> {
    CoinSecret::decode(&bytes(value)?)
        .map_err(|error| value.error(format!("`coin` is unreadable: {error}")))
}

fn bytes(value: &Value<'_>) -> Result<Zeroizing<Vec<u8>>, FileError> {
    let bytes = hex::decode(value.string()?).map(Zeroizing::new);
    bytes.map_err(|_| value.error(format!("`{}` needs hex digits", value.key())))
}

/// The file that holds a node's later keys, and says whether its key has had a log.
#[derive(Clone, Debug)]
pub(crate) enum KeySaver {
    /// A `secret.toml`.
    Secret(PathBuf),
    /// For options built in code. It is made when needed, and the key is used once it exists.
    Extra(PathBuf),
}

impl KeySaver {
    pub(crate) fn extra_in(dir: &Path) -> Self {
        Self::Extra(dir.join("keys.toml"))
    }

    pub(crate) fn read(&self) -> Result<Keys, Error> {
        match self {
            Self::Extra(path) if !disk::exists(path)? => Ok(Keys {
                joined: Some(Vec::new()),
                ..Keys::default()
            }),
            Self::Secret(path) | Self::Extra(path) => Ok(Keys::read(path)?),
        }
    }

    /// Adds a key, durably.
    pub(crate) fn save(&self, key: &LinkKey) -> Result<(), Error> {
        self.update(|keys| {
            let mut known = keys.link.iter().chain(&keys.later);
            if known.any(|known| known.public_key() == key.public_key()) {
                return Ok(());
            } else if keys.later.len() >= MAX_LATER_KEYS {
                return Err(Error::Invalid(format!(
                    "this node has drawn {MAX_LATER_KEYS} keys: take some that it never had out of `later_links`"
                )));
            }
            keys.later.push(key.clone());
            Ok(())
        })
    }

    /// Makes durable that the key has had a log under `genesis`. A file that says so is left alone.
    pub(crate) fn mark_used_in(&self, genesis: Digest) -> Result<(), Error> {
        if !self.read()?.is_unused_in(genesis) {
            return Ok(());
        }
        self.update(|keys| {
            keys.joined.iter_mut().for_each(|all| all.push(genesis));
            Ok(())
        })
    }

    fn update(&self, change: impl FnOnce(&mut Keys) -> Result<(), Error>) -> Result<(), Error> {
        let (Self::Secret(path) | Self::Extra(path)) = self;
        if matches!(self, Self::Extra(_)) && !disk::exists(path)? {
            disk::create_dir(disk::parent(path))?;
            disk::write_new(path, 0o600, &Keys::default().write())?;
        }
        let failed = || Error::io(format!("change {}", path.display()));
        // A link stays a link, so that no other copy of the keys goes on saying that it is unused.
        let path = &path.canonicalize().map_err(failed())?;
        let _lock = lock(path).map_err(failed())?;
        let mut keys = Keys::read(path)?;
        change(&mut keys)?;
        disk::replace(path, 0o600, &keys.write())
    }
}

/// Waits for whoever else changes the file, and so replaces it.
fn lock(path: &Path) -> std::io::Result<File> {
    loop {
        let file = File::open(path)?;
        file.lock()?;
        if file.metadata()?.ino() == fs::metadata(path)?.ino() {
            return Ok(file);
        }
    }
}
