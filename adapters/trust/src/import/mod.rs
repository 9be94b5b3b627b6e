//! Trust files from the configurations of Stellar, MobileCoin and the XRP Ledger.
//!
//! A node's declared quorum set becomes its formula directly. That is stricter than Stellar's own
//! notion, in which a quorum also holds a slice of each of its members: see [`Options::with_self`] and
//! [`Analysis::disjoint_closed_sets`](crate::Analysis::disjoint_closed_sets).
//!
//! ```
//! use kith_trust::Effort;
//! use kith_trust::import::{InputFile, Keep, import};
//!
//! let json = br#"[
//!     {"publicKey": "GA", "name": "Ada", "quorumSet": {"threshold": 1, "validators": ["GA"]}},
//!     {"publicKey": "GB", "name": "Bo", "quorumSet": null}
//! ]"#;
//! let file = InputFile::parse(json, "nodes.json", std::time::SystemTime::now())?;
//! let imported = import(&[file], Keep::All, Effort::default())?;
//! assert!(imported.file.to_toml().contains("quorums = \"1 of (Ada)\""));
//! assert_eq!(imported.left_out[0].name, "Bo");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod formats;
mod input;
mod labels;
mod names;
mod network;
mod pool;
mod quorum_set;
mod select;
mod server;
mod warnings;

use kith_core::trust::MAX_NODES;

pub use input::InputFile;

use self::network::Network;
use self::select::Selection;
use crate::text::counted;
use crate::{Effort, FileError, OutOfTime, TrustFile};

/// The most nodes with a quorum set in the files of one import, before any is left out.
pub const MAX_DECLARED_NODES: usize = 4 * MAX_NODES;

/// The most nodes that one file may list or name.
pub const MAX_MENTIONED_NODES: usize = 1_000_000;

/// Makes one trust file of `files`, whose order makes no difference.
///
/// A node is its key, whatever the files call it. It has the formula of its own configuration, or
/// else of a snapshot, or else the smallest view that names it. A view that no node then has gets a
/// node of its own. `options` is a [`Keep`], or whole [`Options`].
pub fn import(
    files: &[InputFile],
    options: impl Into<Options>,
    effort: Effort,
) -> Result<Imported, ImportError> {
    let (options, budget): (Options, _) = (options.into(), effort.start());
    server::demand_validators(files)?;
    let mut notes = server::missing_files(files);
    let merged;
    let files = if options.one_view {
        merged = [server::one_view(files, &mut notes)?];
        &merged
    } else {
        files
    };
    notes.extend(server::several_views(files));
    let mut network = Network::merge(files)?;
    notes.append(&mut network.notes);
    let selection = Selection::new(&network.nodes, options, budget)?;
    for (file, holders) in &network.views {
        if !holders.iter().any(|&node| selection.keeps(node)) {
            notes.push(file.note(if options.keep == Keep::All {
                "warning: every node with this file's view was left out"
            } else {
                "warning: every node with this file's view was left out, so the result says \
                 nothing of it; --keep all shows whether the views fit together"
            }));
        }
    }
    let (file, left_out) = selection.into_file(options.keep)?;
    let is_stellar = files.iter().any(InputFile::is_stellar);
    notes.extend(warnings::hidden_split(&left_out, options).filter(|_| is_stellar));
    notes.extend(warnings::not_admissible(
        file.trust(),
        is_stellar,
        options,
        budget,
    ));
    Ok(Imported {
        file,
        left_out,
        notes,
    })
}

/// How to import. Start from [`Options::default`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Which nodes to keep.
    pub keep: Keep,
    /// Puts each node into all its own quorums, as Stellar does.
    pub with_self: bool,
    /// Reads the files as one XRP Ledger server's sources, and merges them as rippled does.
    pub one_view: bool,
}

impl From<Keep> for Options {
    fn from(keep: Keep) -> Self {
        Self {
            keep,
            ..Self::default()
        }
    }
}

/// Which nodes to import.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The greatest set of nodes that holds a quorum of each of its members.
    All,
    /// Those, without the nodes outside the top tier that have a quorum disjoint from another.
    #[default]
    Intersecting,
    /// The top tier of [`All`](Self::All).
    TopTier,
}

/// The result of [`import`]. All its text is safe to print.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Imported {
    /// The trust file. It may not be admissible.
    pub file: TrustFile,
    /// The nodes that the files mention and the result does not.
    pub left_out: Vec<LeftOut>,
    /// What was assumed, and warnings.
    pub notes: Vec<String>,
}

/// A node that was not imported.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeftOut {
    /// The name that it would have had.
    pub name: String,
    /// Its key, where the files give one.
    pub key: Option<String>,
    /// Why it was left out.
    pub reason: Reason,
}

/// Why a node was not imported.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// A quorum set names it, but no file lists it.
    #[error("named in a quorum set, but not listed")]
    NotListed,
    /// It is listed without a quorum set.
    #[error("the quorum set is unknown")]
    UnknownQuorumSet,
    /// No set of nodes satisfies its quorum set.
    #[error("no set of nodes satisfies the quorum set")]
    Unsatisfiable,
    /// The empty set satisfies its quorum set.
    #[error("the empty set satisfies the quorum set")]
    NeedsNobody,
    /// Each of its quorums holds a node that was left out.
    #[error("every quorum needs a node that was left out")]
    NoQuorumLeft,
    /// It is not in the top tier.
    #[error("outside the top tier")]
    OutsideTopTier,
    /// It has a quorum that is disjoint from a quorum of the node with this name.
    #[error("a quorum shares no node with a quorum of {0}")]
    DisjointFrom(String),
}

/// Why files that could be read give no trust file.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImportError {
    /// Every node was left out.
    #[error("no node is left to import: {}", tally(.0))]
    NothingLeft(Vec<LeftOut>),
    /// The result would pass a limit, which the text names.
    #[error("{0}")]
    TooLarge(String),
    /// The search for disjoint quorums passed the time limit.
    #[error("which quorums intersect is unknown: {0}")]
    OutOfTime(#[from] OutOfTime),
    /// The files do not fit together, or only point at others.
    #[error(transparent)]
    Files(#[from] FileError),
}

fn tally(left_out: &[LeftOut]) -> String {
    let mut reasons: Vec<_> = left_out.iter().map(|node| &node.reason).collect();
    reasons.sort();
    let runs = reasons.chunk_by(PartialEq::eq);
    let counts: Vec<_> = runs
        .map(|run| format!("for {}, {}", counted(run.len(), "node"), run[0]))
        .collect();
    counts.join("; ")
}
