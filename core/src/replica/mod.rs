//! A whole node as one machine: a voter, a follower, or each in turn.
//!
//! [`Replica`] orders transactions, signs and proves commits, serves peers and followers, forwards,
//! changes epochs and judges its own health. Its host supplies links, a disk, a timer and a worker.

mod api;
mod changes;
mod database;
mod gate;
mod health;
mod intake;
mod links;
mod machine;
mod outbox;
mod rate;
mod routing;
mod serving;
mod signatures;
mod validation;
mod workers;

pub use api::{
    Action, Channel, Command, Event, Followers, Job, Note, Outcome, Packet, Peer, Peers, Progress,
    ProveError, Reply, Settings, Source, SourceStatus, Status, Storage, SubmitError, Trouble,
    Write,
};
pub use database::{Database, DatabaseError, Edit, KeyValueStore};
pub use health::{ClockStatus, DiskSpace};
pub use machine::{Machine, Replica};

/// Microseconds.
const fn millis(count: u64) -> u64 {
    count * 1000
}
