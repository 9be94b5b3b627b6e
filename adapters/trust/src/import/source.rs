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
use crate::text::{FileError, Text, quoted, without_seeds};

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
        Self::read_part(path, now)?.standing_alone()
    }

    /// Like [`read`](Self::read), for bytes that messages will call `origin`.
    pub fn parse(bytes: &[u8], origin: &str, now: SystemTime) -> Result<Self, FileError> {
        Self::parse_part(bytes, origin, now)?.standing_alone()
    }

    /// Like [`read`](Self::read), for one of several files. It may name no validator itself and
    /// only point at the others, as a `rippled.cfg` does.
    pub fn read_part(path: impl AsRef<Path>, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::read(path, MAX_FILE_BYTES)?, now)
    }

    /// Like [`read_part`](Self::read_part), for bytes that messages will call `origin`.
    pub fn parse_part(bytes: &[u8], origin: &str, now: SystemTime) -> Result<Self, FileError> {
        Self::new(&Text::decode(bytes, origin, MAX_FILE_BYTES)?, now)
    }

    fn new(text: &Text, now: SystemTime) -> Result<Self, FileError> {
        let content = formats::read(text, now)?;
        let declared = content.nodes.iter().flat_map(|n| n.declares.as_deref());
        if declared
            .chain(&content.view)
            .any(|set| set.entries() > MAX_FORMULA_ENTRIES)
        {
            return Err(text.error(FormulaError::TooLarge));
        }
        let origin = text.origin().to_owned();
        Ok(Self { origin, content })
    }

    fn standing_alone(self) -> Result<Self, FileError> {
        self.only_points().map_or(Ok(self), Err)
    }

    /// What to import instead, if this file names no validator.
    pub(super) fn only_points(&self) -> Option<FileError> {
        let server = self.server().filter(|_| self.content.view.is_none())?;
        Some(self.error(match &server.validators_file {
            _ if server.has_publishers() => {
                format!(
                    "this file names only publishers of lists; {}",
                    Server::GET_THE_LIST
                )
            }
            Some(file) => format!("the validators are in {}; import that file", quoted(file)),
            None => "there are no keys under [validators]".to_owned(),
        }))
    }

    pub(super) fn is_stellar(&self) -> bool {
        self.content.kind == Kind::Stellar
    }

    pub(super) fn server(&self) -> Option<&Server> {
        match &self.content.kind {
            Kind::Server(server) => Some(server),
            _ => None,
        }
    }

    pub(super) fn edition(&self) -> Option<&Edition> {
        match &self.content.kind {
            Kind::List(edition) => Some(edition),
            _ => None,
        }
    }

    pub(super) fn file_name(&self) -> &str {
        file_name(&self.origin)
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

/// Its order serves to take files in the same order, however they were given.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Content {
    /// The quorum set of the one node whose view the file gives.
    pub(super) view: Option<QuorumSet<Id>>,
    /// That node, where the file tells.
    pub(super) owner: Option<Owner>,
    /// What the file says about single nodes.
    pub(super) nodes: Vec<Listing>,
    pub(super) kind: Kind,
    pub(super) notes: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// A snapshot or a configuration of Stellar, or of a network with the same notion of quorum.
    #[default]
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
    pub(super) const GET_THE_LIST: &str =
        "the list itself is needed: save the JSON that a publisher's site serves, and import that";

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
    pub(super) declares: Option<Arc<QuorumSet<Id>>>,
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
