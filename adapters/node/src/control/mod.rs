//! The socket through which `kith change` and `kith approve` reach a running node.
//!
//! It lies in the node's directory, and only the user who runs the node, or root, can use it. A
//! connection carries one [`Request`] and its [`Reply`]. Both ends must be of one release.

mod answer;
mod client;
mod message;
mod path;
mod server;
#[cfg(test)]
mod tests;

pub(crate) use self::answer::serve;
#[cfg(feature = "testing")]
pub(crate) use self::answer::survey;
pub use self::client::{Call, Remote};
pub use self::message::{PendingChange, Reply, Request, Survey};
