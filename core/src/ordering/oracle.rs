//! What a replay knows in place of the transactions and the application's rule.

use bytes::Bytes;

use super::Vertex;
use crate::Wave;

/// Answers from a recording what the machine would work out from the bytes of transactions.
///
/// It is for replay alone. See [`Setup::with_oracle`](super::Setup::with_oracle).
pub trait ReplayOracle: Send + Sync {
    /// Whether the application's rule accepted `vertex`, which has transactions.
    fn accepted(&self, vertex: &Vertex) -> bool;

    /// The [stand-in](Vertex::stand_in) for a vertex that the machine has just `built`, or `built`
    /// itself. It must have the same bytes.
    fn proposed(&self, built: Vertex) -> Vertex;

    /// The share that the recorded step has reported for `wave`, if it is not
    /// [supplied](super::Orderer::supply_own_share).
    fn own_share(&self, wave: Wave) -> Option<Bytes>;
}
