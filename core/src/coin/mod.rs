//! The common coin that picks each wave's leader: a Diffie-Hellman threshold coin over formulas.
//!
//! One secret is shared along formulas. A node's share of a wave is that wave's point on Ristretto255,
//! raised to the node's shares of the secret, with proofs. The shares of any quorum of any of those
//! formulas give the same value, and fewer give none.
//!
//! For a fixed network, call [`deal`] as a trusted dealer, and hand the keys to
//! [`Config`](crate::ordering::Config) and [`Setup`](crate::ordering::Setup). A network with
//! [`epochs`](crate::epochs) makes its keys by itself, with no dealer.

#[cfg(feature = "unstable")]
pub mod joint;
#[cfg(not(feature = "unstable"))]
pub(crate) mod joint;
mod keys;
mod proof;
mod scheme;
mod sharing;
#[cfg(test)]
mod tests;

pub use keys::{CoinPublic, CoinSecret, deal};
pub use scheme::CoinKind;
pub(crate) use scheme::{Coin, Toss};
