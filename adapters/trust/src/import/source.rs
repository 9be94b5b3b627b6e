//! One foreign file, in terms that all formats share.

use std::path::Path;
use std::time::SystemTime;

use kith_core::trust::{FormulaError, MAX_FORMULA_ENTRIES};

use super::formats;
use super::quorum_set::QuorumSet;
use crate::MAX_FILE_BYTES;
use crate::text::{FileError, Text, without_seeds};

const MAX_KEY_BYTES: usize = 256;

/// A file to import. Its format is told from its content.
#[derive(Clone, Debug)]
pub struct Source {
    pub(super) origin: String,
    pub(super) content: Content,
}

impl Source {
    /// Reads the file at `path`. `now` decides which list of an XRP Ledger publisher is in force.
    pub fn read(path: impl AsRef<Path>, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::read(path, MAX_FILE_BYTES)?, now)
    }

    /// Like [`read`](Self::read), for bytes that messages will call `origin`.
    pub fn parse(bytes: &[u8], origin: &str, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::decode(bytes, origin, MAX_FILE_BYTES)?, now)
    }

    fn new(text: &Text, now: SystemTime) -> Result<Self, FileError> {
        let content = formats::read(text, now)?;
        let declared = content.nodes.iter().flat_map(|node| &node.declares);
        if declared
            .chain(&content.view)
            .any(|set| set.entries() > MAX_FORMULA_ENTRIES)
        {
            return Err(text.error(FormulaError::TooLarge));
        }
        let origin = text.origin().to_owned();
        Ok(Self { origin, content })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    /// What the file says about single nodes.
    pub(super) nodes: Vec<Listing>,
    /// The quorum set of the one node whose view the file gives.
    pub(super) view: Option<QuorumSet<Id>>,
    /// That node, where the file tells.
    pub(super) owner: Option<Owner>,
    pub(super) notes: Vec<String>,
}

/// Who a node is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Id {
    /// A public key, in one spelling for each network.
    Key(String),
    /// The node whose configuration this is. Its key follows only from its seed, which stays unread.
    Owner,
}

impl Id {
    /// The error does not quote `key`.
    pub(super) fn key(key: &str) -> Result<Self, String> {
        let key = key.trim();
        if key.is_empty() || key.len() > MAX_KEY_BYTES {
            Err(format!("a public key has 1 to {MAX_KEY_BYTES} bytes"))
        } else if without_seeds(key) != key {
            Err("this looks like a secret seed, where a public key belongs".to_owned())
        } else {
            Ok(Self::Key(key.to_owned()))
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Listing {
    pub(super) id: Id,
    /// The key as the file spells it, where that differs from `id`.
    pub(super) spelling: Option<String>,
    pub(super) name: Option<String>,
    pub(super) home_domain: Option<String>,
    pub(super) declares: Option<QuorumSet<Id>>,
}

impl Listing {
    pub(super) fn new(id: Id, name: Option<&str>) -> Self {
        let name = name.map(str::trim).filter(|name| !name.is_empty());
        Self {
            id,
            spelling: None,
            name: name.map(without_seeds),
            home_domain: None,
            declares: None,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Owner {
    pub(super) name: String,
    pub(super) validates: bool,
}

impl Owner {
    /// What every stellar-core node may call itself, so it identifies none.
    pub(super) const SELF: &str = "self";
}
