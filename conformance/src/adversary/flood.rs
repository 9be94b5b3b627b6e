//! Tries to fill its peers' memory.

use fastrand::Rng;
use kith_core::ordering::{Action, Event, Message, Progress, Vertex, Vote};
use kith_core::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot, Wave};

use super::{Honest, Tactic, peers_of};

/// Keeps runs with the default vertex size quick.
const MAX_JUNK_BYTES: u32 = 16 << 10;

pub(super) struct Flood(pub(super) Rng);

impl Flood {
    /// Often within a peer's window, and sometimes anywhere.
    fn future(&mut self, now: Round) -> Round {
        let reach = [80, 80, 10_000, u64::MAX][usize::from(self.0.u8(..4))];
        now.plus(self.0.u64(2..reach))
    }

    fn junk(&mut self, honest: &dyn Honest) -> Vec<Message> {
        let (config, status) = (honest.setup().config(), honest.status());
        let nodes = config.trust().nodes();
        let mut payload =
            vec![0; config.params().max_transaction_bytes.min(MAX_JUNK_BYTES) as usize];
        let mut messages = Vec::new();
        for _ in 0..4 {
            // Each peer gets other bytes, so none of this is ever certified.
            let distinct = payload.len().min(8);
            self.0.fill(&mut payload[..distinct]);
            let slot = Slot::new(self.future(status.round), honest.setup().node());
            let transactions = std::iter::once(payload.as_slice());
            messages.push(Message::Vertex(Vertex::new(
                slot,
                nodes.clone(),
                Vec::new(),
                transactions,
            )));
        }
        let digest = Digest::of(&payload[..payload.len().min(8)]);
        let mut votes = Vec::new();
        for _ in 0..16 {
            let slot = Slot::new(
                self.future(status.round),
                NodeId(self.0.u16(..nodes.len() as u16)),
            );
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
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        if event == Event::Tick {
            for peer in peers_of(honest.setup()).iter() {
                let send = |message| Action::Send {
                    to: NodeSet::of(peer),
                    message,
                };
                out.extend(self.junk(honest).into_iter().map(send));
            }
        }
        honest.step_into(event, out);
    }
}
