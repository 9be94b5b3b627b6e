//! What an [`Orderer`](super::Orderer) does, one part of the protocol to a file.

mod adopt;
mod decide;
mod epoch;
mod history;
mod pace;
mod propose;
mod receive;
mod recover;
mod repair;
mod report;
mod serve;
#[cfg(feature = "unstable")]
mod state;
mod validate;
mod wait;
mod wave;

pub use recover::RecoverError;
