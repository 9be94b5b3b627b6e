//! What an [`Orderer`](super::Orderer) remembers. Nothing here emits an action.

mod chain;
mod dag;
mod peers;
mod queue;
mod timer;
mod transfer;
mod waves;

pub(super) use chain::Chain;
pub(super) use dag::Dag;
pub(super) use peers::Peers;
pub(super) use queue::Queue;
pub(super) use timer::{SyncTimer, is_due};
pub(super) use transfer::{Asked, Transfer};
pub(super) use waves::Waves;
