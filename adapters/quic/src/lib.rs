//! A live Kith node: the host of [`kith_node`], over QUIC links.
//!
//! A dealer makes a [`Network`] and one [`Secret`] for each node, as `kith init` does. Each node
//! then builds its [`Options`], in code or with [`Options::load`], and starts a [`Node`].
//!
//! ```
//! use std::net::UdpSocket;
//! use kith_core::{CommitIndex, ordering::Params, trust::Trust};
//! use kith_quic::{Network, Node, Options};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! # let dir = dir.path();
//! let (mut sockets, mut addresses) = (Vec::new(), Vec::new());
//! for _ in 0..4 {
//!     let socket = UdpSocket::bind("127.0.0.1:0")?;
//!     addresses.push(socket.local_addr()?.to_string());
//!     sockets.push(socket);
//! }
//! let trust = Trust::symmetric(4)?.admit()?;
//! let (network, secrets) = Network::deal(trust, Params::fast_lane(), addresses)?;
//!
//! let mut nodes = Vec::new();
//! for (secret, socket) in secrets.into_iter().zip(sockets) {
//!     let data_dir = dir.join(secret.node().0.to_string());
//!     let options = Options::new(network.clone(), secret, data_dir)?.with_socket(socket);
//!     options.create_log()?; // Once in the life of the keys.
//!     nodes.push(Node::start(options).await?);
//! }
//!
//! nodes[0].submit("pay bob").await?;
//! let mut commits = nodes[3].commits(CommitIndex(0));
//! loop {
//!     if let Some(transaction) = commits.next().await?.transactions().next() {
//!         assert_eq!(transaction.bytes, b"pay bob");
//!         break;
//!     }
//! }
//! for node in nodes {
//!     node.shutdown().await?;
//! }
//! # Ok(())
//! # }
//! ```

#[cfg(test)]
mod tests;
// Open to Kith's own benchmark, whose baseline must use the same links. It is no part of the API.
#[doc(hidden)]
pub mod transport;

pub use kith_node::{
    Card, Commits, Error, Followers, LinkKey, LinkStatus, Network, Options, PeerFault, PublicKey,
    Role, Secret, Source, SourceStatus, Status, SubmitError, Trouble, control, files,
};
use kith_store::lock;

/// A running node whose links are QUIC connections.
pub type Node = kith_node::Node<transport::Transport>;
