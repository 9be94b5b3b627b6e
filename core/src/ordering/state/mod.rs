//! What an [`Orderer`](super::Orderer) remembers. Nothing here emits an action.

mod allowance;
mod board;
mod chain;
mod clock;
mod dag;
mod dates;
mod lag;
mod notice_rate;
mod pace;
mod parked;
mod peers;
mod queue;
mod timeout;
mod timer;
mod waves;

pub(crate) use board::Barrier;
pub(super) use board::Board;
pub(super) use chain::Chain;
pub(super) use clock::Clock;
pub(super) use dag::Dag;
pub use dates::Dates;
pub(super) use lag::Lag;
pub(super) use pace::Pace;
pub(super) use parked::{Early, Parked};
pub(super) use peers::Peers;
pub(super) use queue::Queue;
pub(super) use timeout::Timeout;
pub(super) use timer::{Lack, SyncTimer, is_due};
pub(super) use waves::{WaveState, Waves};
