//! Reading files as people save them, with errors that name the file, the line and the cause.
//!
//! ```
//! use kith_trust::text::Text;
//!
//! let text = Text::decode(b"\xEF\xBB\xBFPort = \"80\"\r\nhots = 'a'\r\n", "node.toml", 1024)?;
//! let mut table = text.toml()?;
//! let error = table.allow_only(&["host", "port"]).unwrap_err();
//! assert_eq!(error.to_string(), "node.toml:2: unknown key `hots`; did you mean `host`?");
//! assert_eq!(table.require("port")?.integer::<u16>()?, 80);
//! # Ok::<(), kith_trust::FileError>(())
//! ```

mod bounds;
mod decode;
mod error;
mod table;
mod words;

pub use bounds::read_bytes;
pub(crate) use bounds::{MAX_TOKENS, check_toml};
pub use decode::Text;
pub use error::FileError;
pub use table::{Table, Value};
pub(crate) use words::{SHOWN_WORDS, folded, misspelt, near_miss, quoted, some_of, without_seeds};
pub use words::{counted, did_you_mean, printable, wrap};
