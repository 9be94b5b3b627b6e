//! The host of a [`Replica`](kith_core::replica::Replica) on tokio: its thread, log, workers and files,
//! HTTP, metrics and the operator's socket.
//!
//! It runs over any [`Links`](links::Links). The crate `kith-quic` supplies those of QUIC, and is where
//! most programs start.

mod address;
pub mod control;
mod error;
pub mod files;
mod following;
#[cfg(feature = "http")]
mod http;
mod keys;
pub mod links;
mod network;
mod node;
mod options;
#[doc(hidden)]
pub mod sockets;
mod start;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
#[cfg(test)]
mod tests;

pub use error::Error;
pub use following::{Role, Source};
pub use keys::{LinkKey, Secret};
pub use kith_core::epochs::Card;
pub use kith_core::proof::PublicKey;
pub use kith_core::replica::{Followers, SubmitError, Trouble};
pub use network::Network;
pub use node::{Commits, LinkStatus, Node, PeerFault, SourceStatus, Status};
pub use options::Options;

/// No critical section here can be left half done, so a panic elsewhere need not spread.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
