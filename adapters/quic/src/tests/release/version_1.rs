//! The messages of release 1, written down apart from the core's, so that no change there reaches
//! them. Never change them: a node of that release blames whatever else it gets.

use serde::{Deserialize, Serialize};

type Digest = Vec<u8>;
type Set = Vec<u64>;
type Slot = (u64, u16);
type Progress = (u64, u64, u64, Digest, u64);
type Summary = (u64, Digest, Vec<(Slot, Digest, u32)>);

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    /// Its transactions follow.
    Vertex(Slot, Set, Vec<(u64, Set)>),
    Votes(Progress, Vec<Vote>),
    Coin(u64, Vec<u8>),
    Sync(Progress, u64, Vec<Set>),
    Fetch(Vec<(Slot, Digest)>),
    AskDigests(u64),
    Digests(u64, u64, Vec<Digest>),
    AskSummaries(u64),
    Summaries(Vec<Summary>),
    AskCommitted(Vec<(u64, u32)>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Vote {
    Echo(Slot, Digest),
    Ready(Slot, Digest),
    Ack(Slot),
    WaveReady(u64),
    Confirm(u64),
}

impl Message {
    pub(super) fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).unwrap()
    }

    /// Panics where a node of release 1 would blame the sender.
    pub(super) fn expect(frame: &[u8]) -> Self {
        let (message, mut rest) = postcard::take_from_bytes(frame).expect("a message of version 1");
        let within_limits = match &message {
            Self::Vertex(_, _, weak) => {
                while let Some((length, after)) = rest.split_first_chunk() {
                    rest = &after[u32::from_le_bytes(*length) as usize..];
                }
                weak.len() <= 4096
            }
            Self::Votes(_, votes) => votes.len() <= 1024,
            Self::Sync(_, _, rounds) => rounds.len() <= 8192,
            Self::Fetch(wanted) => wanted.len() <= 1024,
            Self::Digests(_, _, digests) => digests.len() <= 256,
            Self::Summaries(summaries) => summaries.len() <= 256,
            Self::AskCommitted(wanted) => wanted.len() <= 1024,
            Self::Coin(..) | Self::AskDigests(_) | Self::AskSummaries(_) => true,
        };
        assert!(within_limits && rest.is_empty(), "{message:?}");
        message
    }
}
