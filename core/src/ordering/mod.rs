//! Asymmetric atomic broadcast: all nodes commit the same transactions in the same order.
//!
//! Build a [`Config`] for the network and a [`Setup`] for the node, then drive an [`Orderer`].

mod api;
mod catch_up;
mod commit_rule;
mod config;
mod limits;
mod oracle;
mod orderer;
mod params;
mod rules;
mod schedule;
mod setup;
mod state;
#[cfg(test)]
pub(crate) mod tests;

pub use api::{
    Action, Alarm, Archive, Commit, Decision, Entry, Event, Message, Need, Note, PeerStatus,
    Record, Refusal, Request, Status, Summary, Transaction, Vertex, Waiting,
};
pub(crate) use config::Origin;
pub use config::{Config, ConfigError};
pub use orderer::Orderer;
pub use params::Params;
pub use rules::RecoverError;
pub use setup::{Setup, SetupError};
pub(crate) use state::Barrier;

unstable! {
    use api::{Checkpoint, Progress, Vote};
    use commit_rule::{Roster};
    use oracle::{ReplayOracle};
    use schedule::{Anchor, Schedule};
    use state::{Dates};
}

/// The time between two [`Event::Tick`]s that the intervals for asking again are chosen for.
pub const TICK_MILLIS: u64 = 50;

/// Changes with each release in which the same events can give other actions.
///
/// A trace replays action for action only on a core of the revision that recorded it.
pub const BEHAVIOUR_REVISION: u32 = 3;
