//! Byzantine consensus in which each node chooses whom it trusts, as pure state machines.
//!
//! | Machine | What it gives |
//! |---|---|
//! | [`ordering::Orderer`] | One order of transactions |
//! | [`epochs::Epochs`] | That order, on a network whose nodes, trust and keys change |
//! | [`gather::Gather`] | Sets of values that share a common core |
//! | [`broadcast::Broadcast`] | At most one value from each node, the same for all |
//!
//! Each has `step(event) -> Vec<Action>`, and `step_into` to reuse a buffer. A step reads no clock,
//! random source, file or socket, so the same events give the same actions on every machine. A
//! peer's misbehaviour is an action that names the peer, never a panic or an error.
//!
//! [`proof`] lets anyone check a commit, without a machine.
//!
//! The promises hold within every set of correct nodes that is *closed* (it holds a quorum of each
//! of its members) and *safe* (every two quorums of its members share a correct node). Start with
//! [`trust`].
//!
//! # Features
//!
//! - `std`, on by default: faster hashing. Without it the crate needs only `alloc`.
//! - `unstable`: the insides that only Kith's own adapters, simulators and trace tools need. It may change in any release.
//! - `arbitrary`: events and messages implement `arbitrary::Arbitrary`.

#![no_std]
#![cfg_attr(
    not(test),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)
)]
#![cfg_attr(
    not(feature = "unstable"),
    allow(dead_code, unused_imports, unreachable_pub)
)]

extern crate alloc;
#[cfg(any(test, feature = "arbitrary"))]
extern crate std;

/// Exports these under the feature `unstable`, and otherwise keeps them within the crate.
macro_rules! unstable {
    ($(use $module:ident::{$($name:ident),*};)*) => {$(
        #[cfg(feature = "unstable")]
        pub use $module::{$($name),*};
        #[cfg(not(feature = "unstable"))]
        pub(crate) use $module::{$($name),*};
    )*};
}

pub mod broadcast;
pub mod coin;
mod digest;
pub mod epochs;
mod fault;
#[cfg(feature = "unstable")]
pub mod follow;
#[cfg(not(feature = "unstable"))]
mod follow;
#[cfg(feature = "arbitrary")]
mod fuzzing;
pub mod gather;
mod index;
mod numbers;
pub mod ordering;
mod payloads;
pub mod proof;
pub mod replica;
pub mod trust;
mod wire;

pub use bytes::Bytes;
pub use digest::Digest;
pub use fault::Fault;
pub use numbers::{CommitIndex, Micros, Round, Slot, Wave};
#[cfg(feature = "unstable")]
pub use payloads::{Payload, Payloads, Visit};
pub use trust::{NodeId, NodeSet};
pub use wire::{DecodeError, PROTOCOL_VERSION};
