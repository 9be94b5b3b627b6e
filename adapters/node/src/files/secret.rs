//! `secret.toml`: one node's keys. No error quotes any part of it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use kith_core::Digest;
use kith_core::coin::CoinSecret;
use kith_trust::FileError;
use kith_trust::text::{Text, Value};
use zeroize::Zeroizing;

use super::MAX_KEY_FILE_BYTES;
use crate::{Error, LinkKey, PublicKey};

/// Version 2 adds `joined` and `later_links`, and may lack the rest. Version 3 adds `erased_links`.
/// A file is written in the first version that can hold it.
const VERSION: u32 = 3;

#[derive(Clone, Default)]
pub(crate) struct Keys {
    /// The first key, until it is erased.
    pub(crate) link: Option<LinkKey>,
    pub(crate) coin: Option<CoinSecret>,
    /// Those that the node has asked to change to, oldest first.
    pub(crate) later: Vec<LinkKey>,
    /// By these the node still knows its seat in past epochs. The first key comes first.
    pub(crate) erased: Vec<PublicKey>,
    /// Each genesis under which these keys have had a log. Without the list, that may be any.
    pub(crate) joined: Option<Vec<Digest>>,
}

impl Keys {
    pub(crate) fn unused() -> Self {
        Self {
            joined: Some(Vec::new()),
            ..Self::default()
        }
    }

    /// Oldest first.
    pub(crate) fn held(&self) -> impl Iterator<Item = &LinkKey> {
        self.link.iter().chain(&self.later)
    }

    pub(crate) fn oldest(&self) -> Result<LinkKey, Error> {
        let oldest = self.held().next().cloned();
        oldest.ok_or_else(|| Error::Invalid("all keys of this node are erased".into()))
    }

    /// Each key that the node has had or has asked for. The erased ones come first.
    pub(crate) fn public(&self) -> Vec<PublicKey> {
        let held = self.held().map(LinkKey::public_key);
        self.erased.iter().copied().chain(held).collect()
    }

    pub(crate) fn first(&self) -> Option<PublicKey> {
        let link = self.link.as_ref().map(LinkKey::public_key);
        link.or(self.erased.first().copied())
    }

    pub(super) fn add(&mut self, key: LinkKey) {
        if !self.public().contains(&key.public_key()) {
            self.later.push(key);
        }
    }

    pub(super) fn erase(&mut self, spent: &[PublicKey]) {
        let is_spent = |key: &mut LinkKey| spent.contains(&key.public_key());
        let first = self.link.take_if(is_spent).map(|key| key.public_key());
        self.later.retain_mut(|key| !is_spent(key));
        self.erased.retain(|&key| Some(key) != first);
        self.erased.splice(..0, first);
        for key in spent {
            if !self.erased.contains(key) {
                self.erased.push(*key);
            }
        }
    }

    /// A key that either has erased is erased, and one that either has used is used.
    pub(crate) fn merge(&mut self, other: Self) {
        other.later.into_iter().for_each(|key| self.add(key));
        self.erase(&other.erased);
        match other.joined {
            Some(joined) => joined.into_iter().for_each(|one| self.mark_used_in(one)),
            None => self.joined = None,
        }
    }

    /// Without what a secret or a program has brought.
    pub(super) fn without_first(mut self) -> Self {
        (self.link, self.coin) = (None, None);
        self
    }

    pub(super) fn mark_used_in(&mut self, genesis: Digest) {
        if let Some(joined) = self.joined.as_mut().filter(|all| !all.contains(&genesis)) {
            joined.push(genesis);
        }
    }

    pub(crate) fn is_unused_in(&self, genesis: Digest) -> bool {
        // A dealer has made a log along with its secret.
        self.coin.is_none() && (self.joined.as_ref()).is_some_and(|all| !all.contains(&genesis))
    }

    pub(super) fn write(&self) -> Zeroizing<String> {
        let is_dealt = self.link.is_some() && self.coin.is_some();
        let is_first_version = is_dealt && self.later.is_empty() && self.joined.is_none();
        let version = match (is_first_version, self.erased.is_empty()) {
            (_, false) => VERSION,
            (false, true) => 2,
            (true, true) => 1,
        };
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
        if !self.erased.is_empty() {
            push("# Only the public halves.\nerased_links = [\n", &[], "");
            (self.erased.iter()).for_each(|key| push("  \"", &key.0, "\",\n"));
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

    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
        let file = path.metadata().map_err(|error| text.error(error))?;
        if !is_private(file.mode(), file.uid(), rustix::process::geteuid().as_raw()) {
            return Err(text.error(
                "others than its owner have access to this secret; run `chmod 600` on it, \
                 or `chmod 440` if root owns it and the node reads it through its group",
            ));
        }
        let mut table = text.toml()?;
        let (link, coin) = if table.version(VERSION)? == 1 {
            table.allow_only(&["link", "coin"])?;
            (Some(table.require("link")?), Some(table.require("coin")?))
        } else {
            table.allow_only(&["link", "coin", "later_links", "erased_links", "joined"])?;
            (table.take("link"), table.take("coin"))
        };
        let later = table.take("later_links").map(Value::list).transpose()?;
        let erased = table.take("erased_links").map(Value::list).transpose()?;
        let joined = table.take("joined").map(Value::list).transpose()?;
        let later = later.iter().flatten().map(link_key);
        let erased = erased
            .iter()
            .flatten()
            .map(|key| Ok(PublicKey(*array(key)?)));
        Ok(Self {
            erased: erased.collect::<Result<_, FileError>>()?,
            joined: joined
                .map(|all| all.iter().map(digest).collect())
                .transpose()?,
            coin: coin.as_ref().map(coin_secret).transpose()?,
            link: link.as_ref().map(link_key).transpose()?,
            later: later.collect::<Result<_, _>>()?,
        })
    }
}

/// Root may hand a secret to a node through the file's group, if the node cannot write it.
fn is_private(mode: u32, owner: u32, user: u32) -> bool {
    let is_handed = owner == 0 && (user != 0 || mode & 0o200 == 0);
    mode & if is_handed { 0o037 } else { 0o077 } == 0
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
