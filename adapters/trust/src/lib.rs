//! Trust files and exact analysis for Kith. The feature `import` adds the importers.
//!
//! ```
//! use kith_trust::{TrustFile, admit};
//!
//! let text = r#"
//!     version = 1
//!     nodes.a.quorums = "2 of (a, b, c)"
//!     nodes.b.quorums = "2 of (a, b, c)"
//!     nodes.c.quorums = "all of (a, c)"
//! "#;
//! let trust = admit(TrustFile::parse(text.as_bytes(), "trust.toml")?.into_trust())?;
//! assert_eq!(trust.names(trust.top_tier()), ["a", "b", "c"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Some helpers of the solver and the readers serve the importers alone.
#![cfg_attr(not(feature = "import"), allow(dead_code, unused_imports))]

mod admit;
mod analysis;
mod cache;
mod effort;
mod file;
mod graph;
#[cfg(feature = "import")]
pub mod import;
mod solve;
// Open to Kith's other readers of files. Apart from `FileError` it is no part of the API.
#[doc(hidden)]
pub mod text;

pub use admit::{NotAdmitted, Quorum, admit, admit_reporting, admit_within, is_safe};
pub use analysis::{Analysis, B3Violation, Outage};
pub use cache::AdmissionCache;
pub use effort::{Effort, OutOfTime, Progress};
pub use file::{Cut, MAX_FILE_BYTES, MAX_FILE_ENTRIES, MAX_GROUPS, TrustFile};
#[doc(inline)]
pub use text::FileError;
