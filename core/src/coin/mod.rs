//! The common coin that picks each wave's leader: a Diffie-Hellman threshold coin over formulas.
//!
//! A trusted dealer shares one secret along each distinct formula. A node's share of a wave is that
//! wave's point on Ristretto255, raised to the node's shares of the secret, with proofs. The shares
//! of any quorum of any formula give the same value, and fewer give none.
//!
//! An embedder only calls [`deal`], and hands the keys to [`Config`](crate::ordering::Config) and
//! [`Setup`](crate::ordering::Setup).

mod keys;
mod proof;
mod scheme;
mod sharing;
#[cfg(test)]
mod tests;

pub use keys::{CoinPublic, CoinSecret, deal};
pub(crate) use scheme::{Coin, Toss};
