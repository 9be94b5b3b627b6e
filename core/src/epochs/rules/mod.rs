//! The rules of [`Epochs`](super::Epochs), one topic in each file.

mod approve;
mod consent;
mod cross;
mod deal;
mod follow;
mod force;
mod locate;
mod order;
mod recover;
mod renew;
mod report;
#[cfg(feature = "unstable")]
mod resume;
mod seat;
mod sign;
mod wish;
