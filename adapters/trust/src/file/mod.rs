//! The trust file.

mod cut;
mod groups;
mod picture;
mod read;
mod resolve;
mod syntax;
mod write;

use std::collections::BTreeMap;
use std::path::Path;

use kith_core::epochs::NamedFormula;
use kith_core::trust::{Formula, MAX_NODES, NodeId, Trust};

pub use self::cut::Cut;
use crate::text::{FileError, Text};

/// The largest trust file, and the largest file to import.
pub const MAX_FILE_BYTES: usize = 16 << 20;
/// The most groups in a trust file.
pub const MAX_GROUPS: usize = 4096;
/// The most entries in all groups and distinct formulas of a file together, with groups expanded.
pub const MAX_FILE_ENTRIES: usize = 4 << 20;

/// Version 2 adds `left_out`. A file without that is written as version 1.
const VERSION: u32 = 2;

/// A [`Trust`], with what its file adds for people: names for groups, and the nodes' keys in the
/// network they came from. Nodes are numbered in the order of the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrustFile {
    trust: Trust,
    groups: BTreeMap<Formula, String>,
    keys: BTreeMap<NodeId, String>,
    pub(crate) cut: Cut,
}

impl TrustFile {
    /// Reads the file at `path`.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        read::trust_file(&Text::read(path, MAX_FILE_BYTES)?)
    }

    /// Reads a file's bytes, which errors will call `origin`. No input makes it panic.
    pub fn parse(bytes: &[u8], origin: &str) -> Result<Self, FileError> {
        read::trust_file(&Text::decode(bytes, origin, MAX_FILE_BYTES)?)
    }

    /// The nodes and their formulas.
    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// The nodes and their formulas, to hand to [`admit`](crate::admit).
    pub fn into_trust(self) -> Trust {
        self.trust
    }

    /// The key that `node` has in the network it was imported from.
    pub fn key(&self, node: NodeId) -> Option<&str> {
        self.keys.get(&node).map(String::as_str)
    }

    /// What the import that made this file has cut away.
    pub fn cut(&self) -> &Cut {
        &self.cut
    }

    /// Reads a formula over this file's nodes and groups, such as `2 of (a, b, c)`. Errors will
    /// call it `origin`.
    pub fn formula(&self, source: &str, origin: &str) -> Result<Formula, FileError> {
        self.formula_over(&self.names(), source, origin)
    }

    /// Like [`formula`](Self::formula), and takes any other name for that of a node that is yet to
    /// join, or has left.
    pub fn named_formula(&self, source: &str, origin: &str) -> Result<NamedFormula, FileError> {
        let mut names = self.names();
        // What is no formula has no names, and gets its error below.
        for (_, name) in syntax::parse(source.trim())
            .iter()
            .flat_map(syntax::Term::names)
        {
            let is_known = names.iter().chain(self.groups.values()).any(|n| n == name);
            if !is_known && Trust::is_valid_name(name) && names.len() < MAX_NODES {
                names.push(name.into());
            }
        }
        let formula = self.formula_over(&names, source, origin)?;
        let invalid = || FileError::new(origin, None, "this is no formula over names");
        NamedFormula::new(&formula, &names).ok_or_else(invalid)
    }

    fn names(&self) -> Vec<String> {
        let names = self.trust.names(self.trust.nodes());
        names.into_iter().map(String::from).collect()
    }

    /// It reads a small file that has this one's groups, and `text` as its only formula.
    fn formula_over(
        &self,
        names: &[String],
        text: &str,
        origin: &str,
    ) -> Result<Formula, FileError> {
        let toml = write::lone_formula(self, text);
        let text = Text::decode(toml.as_bytes(), origin, MAX_FILE_BYTES)?;
        read::lone_formula(&text, names).map_err(|error| FileError {
            line: None,
            ..error
        })
    }

    /// The file as TOML, which reads back as an equal [`Trust`].
    pub fn to_toml(&self) -> String {
        write::toml(self)
    }

    /// A picture of who depends on whom, in Graphviz's language.
    ///
    /// Nodes with one formula share a box, and the top tier is shaded.
    pub fn to_graphviz(&self) -> String {
        picture::graphviz(self)
    }

    /// Names the repeated parts of `trust`, after `home` where their nodes have one in common.
    pub(crate) fn with_keys(
        trust: Trust,
        keys: BTreeMap<NodeId, String>,
        homes: &BTreeMap<NodeId, String>,
    ) -> Self {
        Self {
            groups: groups::name_repeated_parts(&trust, homes),
            trust,
            keys,
            cut: Cut::default(),
        }
    }
}

impl From<Trust> for TrustFile {
    fn from(trust: Trust) -> Self {
        Self::with_keys(trust, BTreeMap::new(), &BTreeMap::new())
    }
}
