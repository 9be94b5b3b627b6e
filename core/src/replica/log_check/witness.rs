//! Telling a peer that has started what this node has seen of it.

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::TWIN_MEMORY;
use crate::epochs::{Epochs, Nonce, Standing};
use crate::proof::{PublicKey, Signature, Statement};
use crate::replica::Note;
use crate::replica::api::Request;
use crate::replica::outbox::Outbox;
use crate::{CommitIndex, Micros, NodeSet, Round};

/// No network reaches a commit from here on.
const BEYOND_ALL_COMMITS: u64 = 1 << 63;
/// Set in the request of a node that votes.
const VOTES: u64 = 1 << 62;

/// The default is that of a peer which knows of no such request, and so has no signatures to give.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::replica) struct Testimony {
    /// The last epoch that the witness knows of.
    pub(super) epoch: u64,
    /// The latest signature that it has of the node in that epoch, and the node's latest round.
    pub(in crate::replica) signature: Option<(Statement, Signature)>,
    pub(super) round: Round,
    /// The oldest commit that the witness keeps.
    pub(in crate::replica) first_kept: CommitIndex,
    /// Whether the witness will not vote before a renewal.
    pub(super) is_suspended: bool,
    /// Present if another copy of the node runs: whether that one votes, and was heard from first.
    pub(super) twin_is_older: Option<bool>,
}

impl Testimony {
    /// It takes the form of a request for signatures, which a peer of any release answers. The index
    /// tells this start of the node from any other.
    pub(super) fn request(Nonce(nonce): Nonce, votes: bool) -> Request {
        let start = (u128::from_le_bytes(nonce) as u64 >> 2) | if votes { VOTES } else { 0 };
        Request::Signatures(CommitIndex(BEYOND_ALL_COMMITS | start), NodeSet::new())
    }

    pub(in crate::replica) fn is_asked_by(first: CommitIndex) -> bool {
        first.0 >= BEYOND_ALL_COMMITS
    }
}

/// The last two starts of a peer, in the order in which they were first heard from.
#[derive(Default, Serialize, Deserialize)]
struct Starts {
    earlier: Option<u64>,
    later: Option<u64>,
    earlier_votes: bool,
    /// Until when they count as running side by side.
    overlap_until: Micros,
}

/// By the key of each peer with a seat.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::replica) struct Witness(BTreeMap<PublicKey, Starts>);

impl Witness {
    /// All but what is in the storage.
    pub(in crate::replica) fn testify(
        &mut self,
        (peer, CommitIndex(index)): (PublicKey, CommitIndex),
        (node, standing): (&Epochs, Standing),
        out: &mut Outbox,
    ) -> Testimony {
        let latest = &node.setup().latest;
        self.0.retain(|&key, _| latest.holder_of(key).is_some());
        let (starts, start) = (self.0.entry(peer).or_default(), Some(index & !VOTES));
        // A start that has ended never speaks again.
        if starts.earlier == start {
            if starts.overlap_until <= out.now {
                out.note(Note::Twin(peer));
            }
            starts.earlier_votes = index & VOTES != 0;
            starts.overlap_until = out.now.plus(TWIN_MEMORY);
        } else if starts.later != start {
            *starts = Starts {
                earlier: starts.later,
                later: start,
                ..Starts::default()
            };
        }
        let seen = (node.seated().zip(latest.holder_of(peer))).filter(|_| node.is_in_latest());
        let will_vote = matches!(
            standing,
            Standing::Voter | Standing::Checking | Standing::Behind
        );
        Testimony {
            epoch: latest.number(),
            round: seen.map_or(Round(0), |(orderer, peer)| orderer.round_of(peer)),
            is_suspended: node.setup().rejoins || !will_vote,
            twin_is_older: (out.now < starts.overlap_until)
                .then_some(starts.later == start && starts.earlier_votes),
            ..Testimony::default()
        }
    }
}
