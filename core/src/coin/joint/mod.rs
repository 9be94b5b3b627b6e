//! A coin key that no one party knows: the sum of several dealers' secrets.
//!
//! 1. Each dealer makes a [`Dealing`]: commitments to one fresh secret along each formula of a
//!    [`DkgCommittee`], a proof that it knows every coefficient, and each share under a mask that only its
//!    holder's key removes.
//! 2. A holder signs a receipt if its shares fit. The dealer publishes those of the others.
//! 3. A [`Tally`] adds up the dealings in which each holder is served in one of these ways.
//! 4. The [`JointKey`] that results is public. A holder gets its secret from that and its own key,
//!    so there is nothing more to store or to lose.
//!
//! [`Epochs`](crate::epochs::Epochs) does all this. The types are public for tests and tools.

mod committee;
mod dealing;
mod key;

pub use committee::DkgCommittee;
pub use dealing::{Dealing, Settled};
pub use key::{JointKey, Tally};
