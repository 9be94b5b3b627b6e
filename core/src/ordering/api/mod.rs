//! The data that crosses between an [`Orderer`](super::Orderer), its driver and its peers.

mod action;
mod archive;
mod commit;
mod commit_encoding;
mod event;
mod message;
mod record;
mod status;
mod vertex;

pub use action::{Action, Alarm, Decision, Note, Refusal};
pub(super) use archive::Question;
pub use archive::{Archive, Request};
pub use commit::{Commit, Entry, Summary, Transaction};
pub use event::Event;
pub use message::{Message, Progress, Vote};
pub(super) use record::Link;
pub use record::{Checkpoint, Record};
pub use status::{Need, PeerStatus, Status, Waiting};
pub use vertex::Vertex;
pub(super) use vertex::{LENGTH_BYTES, MAX_NOTICES, Verdict};
