//! What [`Epochs`](super::Epochs) remembers. Nothing here emits an action.

mod approvals;
mod ending;
mod keys;
mod links;
mod own;
mod pace;
mod preparation;
#[cfg(test)]
mod tests;

pub(super) use approvals::{Approvals, Heard, OwnRequest, Verdict, with_keys};
pub(super) use ending::{Ended, Ending};
pub(super) use keys::KeyHistory;
pub(super) use links::Links;
pub(super) use own::{Entry, HeldWish, Own, State, Suspension};
pub(super) use preparation::{Dealer, Preparations, Step};
