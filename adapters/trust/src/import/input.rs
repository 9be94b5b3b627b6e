//! One foreign file, in terms that all formats share.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use kith_core::trust::{FormulaError, MAX_FORMULA_ENTRIES};

use super::formats;
use super::labels::Labels;
use super::quorum_set::QuorumSet;
use crate::MAX_FILE_BYTES;
use crate::text::{FileError, Text, without_seeds};

const MAX_KEY_BYTES: usize = 256;

/// A file to import. Its format is told from its content.
// Its order serves to take files in the same order, however they were given.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct InputFile {
    /// The quorum set of the one node whose view the file gives.
    pub(super) view: Option<QuorumSet<Id>>,
    /// That node, where the file tells.
    pub(super) owner: Option<Owner>,
    /// What the file says about single nodes.
    pub(super) nodes: Vec<Listing>,
    pub(super) kind: Kind,
    pub(super) notes: Vec<String>,
    pub(super) origin: String,
}

impl InputFile {
    /// Reads the file at `path`. `now` decides which list of an XRP Ledger publisher is in force.
    ///
    /// The file may name no validator itself and only point at others, as a `rippled.cfg` does.
    pub fn read(path: impl AsRef<Path>, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::read(path, MAX_FILE_BYTES)?, now)
    }

    /// Like [`read`](Self::read), for bytes that messages will call `origin`.
    pub fn parse(bytes: &[u8], origin: &str, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::decode(bytes, origin, MAX_FILE_BYTES)?, now)
    }

    fn new(text: &Text, now: SystemTime) -> Result<Self, FileError> {
        let file = formats::read(text, now)?;
        // A snapshot's reader counts the entries of each set as it goes.
        match &file.view {
            Some(view) if view.entries() > MAX_FORMULA_ENTRIES => {
                Err(text.error(FormulaError::TooLarge))
            }
            _ => Ok(file),
        }
    }

    pub(super) fn empty(origin: &str) -> Self {
        Self {
            view: None,
            owner: None,
            nodes: Vec::new(),
            kind: Kind::Stellar,
            notes: Vec::new(),
            origin: origin.to_owned(),
        }
    }

    pub(super) fn is_stellar(&self) -> bool {
        self.kind == Kind::Stellar
    }

    pub(super) fn server(&self) -> Option<&Server> {
        match &self.kind {
            Kind::Server(server) => Some(server),
            _ => None,
        }
    }

    pub(super) fn edition(&self) -> Option<&Edition> {
        match &self.kind {
            Kind::List(edition) => Some(edition),
            _ => None,
        }
    }

    /// A message about this file, which is safe to print.
    pub(super) fn error(&self, cause: impl std::fmt::Display) -> FileError {
        FileError::new(&self.origin, None, cause)
    }

    pub(super) fn note(&self, note: impl std::fmt::Display) -> String {
        self.error(note).to_string()
    }
}

/// The last part of a path from any system.
pub(super) fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// A snapshot or a configuration of Stellar, or of a network with the same notion of quorum.
    Stellar,
    Server(Server),
    List(Edition),
}

/// What an XRP Ledger server's file says beside its local keys.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Server {
    /// The server's own key, if it validates.
    pub(super) own: Option<Listing>,
    /// The publishers' keys, in upper-case hex.
    pub(super) publishers: BTreeSet<String>,
    /// The first line under `[validator_list_keys]` that holds no key.
    pub(super) bad_publisher: Option<usize>,
    pub(super) has_sites: bool,
    /// How many publishers must list a validator.
    pub(super) threshold: Option<usize>,
    pub(super) validators_file: Option<String>,
}

impl Server {
    pub(super) fn has_publishers(&self) -> bool {
        self.has_sites || self.names_publishers()
    }

    pub(super) fn names_publishers(&self) -> bool {
        self.bad_publisher.is_some() || !self.publishers.is_empty()
    }
}

/// Which of a publisher's lists this is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Edition {
    /// In upper-case hex. A decoded blob does not tell.
    pub(super) publisher: Option<String>,
    pub(super) rank: Rank,
    /// It has come into effect, and has not expired.
    pub(super) is_timely: bool,
}

/// Of a publisher's lists the greatest is in force: the one with the highest sequence among those
/// that have come into effect, or else the next to do so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// By its start, and then its sequence.
    Future(std::cmp::Reverse<(u64, u64)>),
    /// By its sequence, its start and its end.
    Begun(u64, u64, Option<u64>),
}

/// The quorum set that a snapshot gives a node. Equal sets are one copy.
pub(super) type Declared = Arc<QuorumSet<Id>>;

/// Who a node is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Id {
    /// A public key, in one spelling for each network.
    Key(Arc<str>),
    /// The node whose configuration this is, where the file has no seed to give its key.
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
            Ok(Self::Key(formats::stellar_key::one_spelling(key)))
        }
    }

    pub(super) fn as_key(&self) -> Option<&str> {
        match self {
            Self::Key(key) => Some(key),
            Self::Owner => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Listing {
    pub(super) id: Id,
    pub(super) labels: Labels,
    pub(super) declares: Option<Declared>,
}

impl Listing {
    pub(super) fn new(id: Id, name: Option<&str>) -> Self {
        let mut labels = Labels::default();
        if let Some(name) = name.map(str::trim).filter(|name| !name.is_empty()) {
            labels.edit().name = Some(without_seeds(name).into());
        }
        Self {
            id,
            labels,
            declares: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Owner {
    pub(super) id: Id,
    pub(super) name: String,
    pub(super) validates: bool,
}

impl Owner {
    /// What every stellar-core node may call itself, so it identifies none.
    pub(super) const SELF: &str = "self";
}
