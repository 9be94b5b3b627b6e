//! What a driver tells an [`Orderer`](crate::ordering::Orderer).

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Message;
use crate::{Micros, NodeId};

/// An input to an [`Orderer`](crate::ordering::Orderer).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event {
    /// Order this transaction. The step either stores or refuses it. Equal bytes submitted twice
    /// are two transactions.
    Submit(#[cfg_attr(feature = "arbitrary", arbitrary(with = crate::fuzzing::bytes))] Bytes),
    /// A message has arrived.
    Message {
        /// The peer that the link has authenticated.
        from: NodeId,
        /// What it sent.
        message: Message,
    },
    /// This peer sent bytes that are no message.
    Garbled(NodeId),
    /// A link to this peer has come up, so what was lost can be asked for at once.
    Connected(NodeId),
    /// That is all for now: grow the DAG, commit, propose and send votes.
    Flush,
    /// About [`TICK_MILLIS`](crate::ordering::TICK_MILLIS) have passed: ask again for what is
    /// overdue. It includes a flush. No decision depends on it.
    Tick,
    /// The driver's monotonic clock reads this. Step it in before each batch of events, and the
    /// node will ask for [`Action::WakeAt`](super::Action::WakeAt). It affects speed alone: under a
    /// driver that never sends it, ticks serve as a coarse clock.
    Time(Micros),
    /// The driver's wall clock reads this many milliseconds since 1970. The node's vertices carry the
    /// latest reading, from which commits get their [time](super::Commit::time_ms). It never
    /// affects the order.
    Date(u64),
}

impl Event {
    /// The event for bytes that have arrived from a peer, whether or not they decode.
    pub fn received(from: NodeId, bytes: Bytes) -> Self {
        Message::decode_with_any_vertex(bytes).map_or(Self::Garbled(from), |message| {
            Self::Message { from, message }
        })
    }
}
