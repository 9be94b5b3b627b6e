//! Tries to fill its peers' memory.

use fastrand::Rng;
use kith_core::ordering::{Message, Progress, Vertex, Vote};
use kith_core::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot, Wave};

use super::{Liar, Tactic};

/// Keeps runs with the default vertex size quick.
const MAX_JUNK_BYTES: u32 = 16 << 10;

pub(super) struct Flood(pub(super) Rng);

impl Flood {
    /// Often within a peer's window, and sometimes anywhere.
    fn future(&mut self, now: Round) -> Round {
        let reach = [80, 80, 10_000, u64::MAX][usize::from(self.0.u8(..4))];
        now.plus(self.0.u64(2..reach))
    }

    fn junk(&mut self, liar: &Liar<'_>) -> Vec<Message> {
        let (config, status) = (liar.config(), liar.machine.status().ordering);
        let nodes = config.trust().nodes();
        let mut payload =
            vec![0; config.params().max_transaction_bytes.min(MAX_JUNK_BYTES) as usize];
        let mut messages = Vec::new();
        for _ in 0..4 {
            // Each peer gets other bytes, so none of this is ever certified.
            let distinct = payload.len().min(8);
            self.0.fill(&mut payload[..distinct]);
            let slot = Slot::new(self.future(status.round), liar.me);
            let transactions = std::iter::once(payload.as_slice());
            let vertex = Vertex::new(slot, nodes.clone(), Vec::new(), transactions);
            messages.push(Message::Vertex(vertex));
        }
        let digest = Digest::of(&payload[..payload.len().min(8)]);
        let mut votes = Vec::new();
        for _ in 0..16 {
            let author = NodeId(self.0.u16(..nodes.len() as u16));
            let slot = Slot::new(self.future(status.round), author);
            let wave = config.schedule().wave_of(slot.round);
            votes.extend([
                Vote::Echo(slot, digest),
                Vote::Ready(slot, digest),
                Vote::Confirm(wave),
            ]);
        }
        let (round, none) = (self.future(status.round), CommitIndex(0));
        let progress = Progress {
            round,
            anchor: Round(0),
            next: none,
            digest,
            stable: none,
        };
        messages.extend([
            Message::Votes { progress, votes },
            Message::Sync {
                progress,
                first: Round(0),
                delivered: Vec::new(),
            },
            Message::Coin {
                wave: Wave(round.0),
                share: payload.into(),
            },
            Message::AskCommitted(vec![(status.next_commit.minus(1), 0)]),
        ]);
        messages
    }
}

impl Tactic for Flood {
    fn tick(&mut self, liar: &mut Liar<'_>) {
        for peer in liar.peers().iter() {
            for message in self.junk(liar) {
                liar.send(NodeSet::of(peer), message);
            }
        }
    }
}
