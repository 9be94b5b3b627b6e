//! The schedule of the paper's counterexample.

use std::collections::BTreeMap;

use kith_core::trust::Trust;
use kith_core::{NodeId, NodeSet, Round, broadcast, gather, ordering};

use super::{Envelope, Network, Wire};
use crate::{Packet, Time};

/// Long enough for all that one phase sets off to arrive, at a step for each hop.
const PHASE: Time = Time::delays(2);
/// The rounds whose start is remembered. Older ones are long past.
const ROUNDS_KEPT: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    /// What a node needs in order to deliver the values of its quorum.
    OwnQuorum,
    /// All else that its quorum says.
    RestFromQuorum,
    Strangers,
}

/// Each node hears one minimal quorum of its own before anyone else, round after round.
#[derive(Clone, Debug)]
pub struct QuorumFirst {
    quorums: Vec<NodeSet>,
    round_starts: BTreeMap<Round, Time>,
}

impl QuorumFirst {
    /// The schedule for the nodes of `trust`.
    pub fn new(trust: &Trust) -> Self {
        let formulas = trust.nodes().iter().map(|node| trust.formula(node));
        let quorums = formulas.map(|own| own.completion(&NodeSet::new(), trust.nodes()));
        Self {
            quorums: quorums.map(Option::unwrap_or_default).collect(),
            round_starts: BTreeMap::new(),
        }
    }

    /// The phase of a message. `delivers` is the author whose value it helps to deliver, if any.
    fn phase<M>(&self, envelope: &Envelope<M>, delivers: Option<NodeId>) -> Phase {
        let Some(quorum) = self.quorums.get(envelope.to.index()) else {
            return Phase::Strangers;
        };
        if !quorum.contains(envelope.from) {
            Phase::Strangers
        } else if delivers.is_none_or(|author| quorum.contains(author)) {
            Phase::OwnQuorum
        } else {
            Phase::RestFromQuorum
        }
    }

    fn start(&mut self, round: Round, phase: Phase, now: Time) -> Time {
        let before = self.round_starts.get(&round.minus(1));
        let earliest = before.map_or(now, |&start| now.max(start + Time(3 * PHASE.0)));
        let start = *self.round_starts.entry(round).or_insert(earliest);
        if self.round_starts.len() > ROUNDS_KEPT {
            self.round_starts.pop_first();
        }
        start + Time(phase as u64 * PHASE.0)
    }
}

/// Sends the votes of one batch in parts, each at its own time.
fn split<M, V: Copy>(
    votes: &[V],
    mut time_of: impl FnMut(V) -> Time,
    wrap: impl Fn(Vec<V>) -> Envelope<M>,
    wire: &mut Wire<M>,
) {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for &vote in votes {
        parts.entry(time_of(vote)).or_default().push(vote);
    }
    for (at, part) in parts {
        wire.schedule(at, wrap(part));
    }
}

impl Network<gather::Message> for QuorumFirst {
    fn send(&mut self, envelope: Envelope<gather::Message>, wire: &mut Wire<gather::Message>) {
        use gather::Message::Broadcast;
        let now = wire.now();
        match &*envelope.message {
            Broadcast(broadcast::Message::Votes(votes)) => {
                let time_of = |vote| {
                    let delivers = match vote {
                        broadcast::Vote::Ready(author, _) => Some(author),
                        _ => None,
                    };
                    self.start(Round(1), self.phase(&envelope, delivers), now)
                };
                let wrap = |part| envelope.with(Broadcast(broadcast::Message::Votes(part)));
                split(votes, time_of, wrap, wire);
            }
            Broadcast(_) => wire.schedule(now, envelope),
            _ => {
                let phase = self.phase(&envelope, None).max(Phase::RestFromQuorum);
                wire.schedule(self.start(Round(1), phase, now), envelope);
            }
        }
    }
}

/// It takes the number of each host for its position in the trust system.
impl Network<Packet> for QuorumFirst {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        use ordering::{Message, Vote};
        let now = wire.now();
        match envelope.ordering() {
            Some((
                epoch,
                &Message::Votes {
                    progress,
                    ref votes,
                },
            )) if !votes.is_empty() => {
                let time_of = |vote| match vote {
                    Vote::Echo(slot, _) => self.start(slot.round, self.phase(&envelope, None), now),
                    Vote::Ready(slot, _) => {
                        self.start(slot.round, self.phase(&envelope, Some(slot.author)), now)
                    }
                    _ => now,
                };
                let wrap =
                    |votes| envelope.with_ordering(epoch, Message::Votes { progress, votes });
                split(votes, time_of, wrap, wire);
            }
            _ => wire.schedule(now, envelope),
        }
    }
}
