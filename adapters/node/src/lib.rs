//! The host of a [`Replica`](kith_core::replica::Replica) on tokio: its thread, log, workers and files,
//! HTTP, metrics and the operator's socket.
//!
//! It runs over any [`Links`](links::Links). The crate `kith-quic` supplies those of QUIC, and is where
//! most programs start.

mod address;
pub mod control;
mod error;
pub mod files;
#[cfg(feature = "http")]
mod http;
mod keys;
pub mod links;
mod network;
mod node;
mod options;
#[doc(hidden)]
pub mod sockets;
#[cfg(feature = "testing")]
#[doc(hidden)]
#[path = "tests/insides.rs"]
pub mod testing;
#[cfg(test)]
mod tests;

pub use error::Error;
pub use keys::{LinkKey, Secret};
pub use kith_core::epochs::Card;
pub use kith_core::proof::PublicKey;
pub use kith_core::replica::{Followers, PeerFault, Source, SourceStatus, SubmitError, Trouble};
use kith_store::lock;
pub use network::Network;
pub use node::{Commits, LinkStatus, Node, Role, Status};
pub use options::Options;
