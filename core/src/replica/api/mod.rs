//! All that passes between a [`Replica`](super::Replica) and its host.

mod action;
mod admission;
mod brief;
mod event;
mod job;
mod packet;
mod settings;
mod status;
mod storage;
mod trouble;

pub use action::{Action, Note, Peer, Peers, Progress, ProveError, Reply, SubmitError};
pub use admission::Guest;
pub use brief::Brief;
pub use event::{Command, Event};
pub(super) use job::{Done, Task};
pub use job::{Job, Outcome};
pub use packet::{Channel, Packet};
pub(super) use packet::{Content, Receipt, Request, Response};
pub use settings::{Followers, Settings, Source};
pub use status::{PeerFault, SourceStatus, Status};
pub use storage::{Storage, Write};
pub use trouble::Trouble;
