//! What a host tells a [`Replica`](crate::replica::Replica).

use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Outcome, Packet, Progress};
use crate::epochs::ChangeRequest;
use crate::proof::PublicKey;
use crate::{CommitIndex, Digest, Micros};

/// An input to a [`Replica`](crate::replica::Replica). Each `id` is the host's own, and comes back in
/// one [`Action::Reply`](super::Action::Reply).
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// The clocks. Step it in before each batch of the other events.
    Time {
        /// From any origin. It never goes back.
        monotonic: Micros,
        /// Milliseconds since 1970, for the time of commits.
        wall_ms: u64,
    },
    /// A link to the holder of this key has come up, or a new one has taken the place of the last.
    LinkUp(PublicKey),
    /// It has gone down.
    LinkDown(PublicKey),
    /// The peer has shown life, and an answer from it takes this long. It is optional. A host that
    /// reports it does so at least once in five seconds, or the peer counts as silent.
    LinkDelay(PublicKey, Duration),
    /// A packet has come on the link that has authenticated this key.
    Received(PublicKey, Packet),
    /// Order these transactions, in this order. The reply comes once they are on a voter's disk.
    Submit {
        /// For the reply.
        id: u64,
        /// The transactions.
        transactions: Vec<Bytes>,
        /// How long they may wait for room. With `None` they wait as long as it takes, and also
        /// through each [`Trouble`](super::Trouble) that can pass by itself. While the node checks
        /// its log, they may always wait 2.5 s.
        patience: Option<Duration>,
    },
    /// What the operator or the application wants, with its id.
    Command(u64, Command),
    /// Nobody waits for the reply to the command with this id any more. A wish stays in force.
    Abandon(u64),
    /// The writes of the open [`Action::Persist`](super::Action::Persist) are durable.
    Persisted,
    /// A job has been run, and has taken this long.
    Done(Outcome, Duration),
    /// The room on the disk. It is optional, and lets the node refuse transactions in time.
    DiskSpace {
        /// What the node may still write.
        free_bytes: u64,
        /// What its log takes.
        log_bytes: u64,
    },
    /// The log has grown long. The next write ends with a [snapshot](super::Write::Snapshot), if the disk has room.
    Compact,
    /// That is all for now. Step it in after each batch of the other events.
    Flush,
    /// The host is about to stop. The node takes no more transactions, and stores what it has put off.
    Stop,
}

/// What the operator or the application asks of its node.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Command {
    /// Holds a wish, through restarts, and replies once it has come this far. A newcomer accepts its
    /// seat with [`ChangeRequest::Consent`] to the formula that it is handed.
    Wish(ChangeRequest, Progress),
    /// Takes back the wish with this [id](ChangeRequest::id), or with this digest as a change. The reply is
    /// [`Progress::Withdrawn`] if there was one.
    Withdraw(Digest),
    /// Makes a proof of a commit. It waits half a second for the signatures of all voters, so that the
    /// proof suits any formula, and five seconds for a quorum of this node's own.
    Prove {
        /// The commit.
        index: CommitIndex,
        /// The epoch that the verifier knows. The proof holds the handovers from there on.
        from_epoch: u64,
    },
}
