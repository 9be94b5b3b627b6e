//! Who trusts whom: formulas of nested thresholds, evaluated on bit sets.
//!
//! ```
//! use kith_core::trust::{Formula, NodeId, NodeSet, Trust};
//!
//! let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(NodeId);
//! let inner = Formula::of(3, [a, b, c, d])?;
//! let outer = Formula::nested(2, [e], [inner.clone()])?;
//! assert!(outer.is_quorum(&NodeSet::from_iter([a, b, c, e])));
//! assert!(outer.is_kernel(&NodeSet::from_iter([a, b])));
//!
//! let top = ["a", "b", "c", "d"].map(|name| (name, inner.clone()));
//! let trust = Trust::new(top.into_iter().chain([("e", outer)]))?.admit()?;
//! assert_eq!(trust.names(trust.top_tier()), ["a", "b", "c", "d"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod admissible;
mod formula;
mod node_set;
mod search;
mod system;
#[cfg(test)]
mod tests;
mod view;
mod weakening;

pub use admissible::{Admissible, AdmitError};
pub use formula::{Formula, FormulaError};
pub use node_set::{NodeId, NodeSet};
pub use system::{Trust, TrustError};
pub use view::UnknownNode;
pub(crate) use view::View;
pub use weakening::Weakening;

/// The most nodes in one network.
pub const MAX_NODES: usize = 1024;
/// The deepest nesting of a formula. A flat threshold has depth 1.
pub const MAX_DEPTH: usize = 16;
/// The most entries in one formula, counted at every depth.
pub const MAX_FORMULA_ENTRIES: usize = 8192;
/// The longest name of a node.
pub const MAX_NAME_BYTES: usize = 64;
