//! What an [`Orderer`](super::Orderer) does, one part of the protocol to a file.

mod catch_up;
mod decide;
mod history;
mod propose;
mod receive;
mod recover;
mod repair;
mod report;
mod wave;

pub use recover::RecoverError;
