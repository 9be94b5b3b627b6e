//! Sends other vertices than its honest machine has made, and hides that from the machine.

use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::ordering::{Action, Event, Message, Progress, Vertex, Vote};
use kith_core::{Digest, NodeId, NodeSet, Round, Slot};

use super::cheat::junk_notices;
use super::{Honest, Tactic, anchor_author, some_of};

/// The rounds for which it remembers what it has sent.
const ROUNDS_KEPT: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Forgery {
    TwoFaces,
    SparseEdges,
    GhostEdges,
    /// One peer is shown the honest vertex, and the rest certify one with sparse edges.
    Switch,
    /// Some of its vertices carry notices that no correct node makes.
    JunkNotices,
}

struct Versions {
    honest: Vertex,
    forged: Vertex,
}

pub(super) struct Forger {
    forgery: Forgery,
    faulty: NodeSet,
    rng: Rng,
    sent: BTreeMap<Round, Versions>,
    progress: Option<Progress>,
    /// Votes for whichever version each peer has.
    flattery: BTreeMap<NodeId, Vec<Vote>>,
}

impl Forger {
    pub(super) fn new(forgery: Forgery, faulty: NodeSet, rng: Rng) -> Self {
        Self {
            forgery,
            faulty,
            rng,
            sent: BTreeMap::new(),
            progress: None,
            flattery: BTreeMap::new(),
        }
    }

    fn forge(&mut self, machine: &dyn Honest, honest: &Vertex) -> Vertex {
        let setup = machine.setup();
        let (trust, slot) = (setup.config().trust(), honest.slot());
        let (mut strong, mut weak) = (honest.strong_edges().clone(), Vec::new());
        let mut notices = honest.notices().to_vec();
        let two_back = slot.round.minus(2);
        match self.forgery {
            Forgery::SparseEdges | Forgery::Switch => {
                let anchor = anchor_author(machine, slot.round.minus(1));
                let spiteful = strong.difference(&anchor.into_iter().collect());
                let quorum = [&spiteful, &strong].into_iter().find_map(|candidates| {
                    let formulas = trust.formulas().iter();
                    formulas
                        .filter_map(|f| f.completion(&NodeSet::new(), candidates))
                        .min_by_key(NodeSet::len)
                });
                strong = quorum.unwrap_or_default();
            }
            // A redundant edge is enough for another digest.
            Forgery::TwoFaces if two_back > Round(0) => {
                let before = self.sent.get(&slot.round.minus(1));
                weak.extend(before.map(|v| (two_back, v.honest.strong_edges().clone())));
            }
            Forgery::GhostEdges if two_back > Round(0) && self.rng.u8(..4) == 0 => {
                let oldest = slot
                    .round
                    .minus(setup.config().params().horizon_rounds.into());
                weak.push((
                    oldest.max(Round(1)).plus(self.rng.u64(..2)).min(two_back),
                    trust.nodes().clone(),
                ));
            }
            Forgery::JunkNotices if self.rng.u8(..4) == 0 => {
                weak = honest.weak_edges().to_vec();
                notices = junk_notices(notices, &mut self.rng);
            }
            Forgery::TwoFaces | Forgery::GhostEdges | Forgery::JunkNotices => {
                return honest.clone();
            }
        }
        Vertex::with_notices(slot, strong, weak, None, notices, honest.transactions())
    }

    fn propose(
        &mut self,
        machine: &dyn Honest,
        to: &NodeSet,
        honest: Vertex,
        out: &mut Vec<Action>,
    ) {
        let forged = self.forge(machine, &honest);
        let fooled = match self.forgery {
            Forgery::TwoFaces => some_of(to, 2, &mut self.rng),
            Forgery::Switch => {
                let baited = self.rng.choice(Vec::from_iter(to.iter()));
                to.difference(&baited.into_iter().collect())
            }
            Forgery::SparseEdges | Forgery::GhostEdges | Forgery::JunkNotices => to.clone(),
        };
        for (to, vertex) in [(to.difference(&fooled), &honest), (fooled, &forged)] {
            for peer in to.iter() {
                self.flatter(peer, vertex.slot(), vertex.digest());
            }
            out.push(Action::Send {
                to,
                message: Message::Vertex(vertex.clone()),
            });
        }
        self.sent
            .insert(honest.slot().round, Versions { honest, forged });
        if self.sent.len() > ROUNDS_KEPT {
            self.sent.pop_first();
        }
    }

    fn flatter(&mut self, peer: NodeId, slot: Slot, digest: Digest) {
        self.flattery
            .entry(peer)
            .or_default()
            .extend([Vote::Echo(slot, digest), Vote::Ready(slot, digest)]);
    }

    fn is_flattered(&self, me: NodeId, slot: Slot) -> bool {
        slot.author == me
            || (self.forgery == Forgery::TwoFaces && self.faulty.contains(slot.author))
    }

    fn hear(&mut self, me: NodeId, from: NodeId, vote: &mut Vote) {
        match vote {
            // Two accomplices would answer each other for ever.
            &mut Vote::Echo(slot, digest)
                if slot.author != me
                    && self.is_flattered(me, slot)
                    && !self.faulty.contains(from) =>
            {
                self.flatter(from, slot, digest)
            }
            // The machine goes on when either version is delivered.
            Vote::Ready(slot, digest) if slot.author == me => {
                if let Some(versions) = self
                    .sent
                    .get(&slot.round)
                    .filter(|v| v.forged.digest() == *digest)
                {
                    *digest = versions.honest.digest();
                }
            }
            _ => {}
        }
    }
}

impl Tactic for Forger {
    fn step(&mut self, honest: &mut dyn Honest, mut event: Event, out: &mut Vec<Action>) {
        let (me, flush) = (
            honest.setup().node(),
            matches!(event, Event::Flush | Event::Tick),
        );
        if let Event::Message {
            from,
            message: Message::Votes { votes, .. },
        } = &mut event
        {
            votes.iter_mut().for_each(|vote| self.hear(me, *from, vote));
        }
        for action in honest.step(event) {
            match action {
                Action::Send {
                    to,
                    message: Message::Vertex(vertex),
                } if flush => {
                    self.propose(honest, &to, vertex, out);
                }
                Action::Send {
                    to,
                    message:
                        Message::Votes {
                            progress,
                            mut votes,
                        },
                } => {
                    self.progress = Some(progress);
                    votes.retain(|&vote| {
                        !matches!(vote, Vote::Echo(slot, _) | Vote::Ready(slot, _) if self.is_flattered(me, slot))
                    });
                    out.push(Action::Send {
                        to,
                        message: Message::Votes { progress, votes },
                    });
                }
                other => out.push(other),
            }
        }
        if let Some(progress) = self.progress.filter(|_| flush) {
            for (peer, votes) in std::mem::take(&mut self.flattery) {
                out.push(Action::Send {
                    to: NodeSet::of(peer),
                    message: Message::Votes { progress, votes },
                });
            }
        }
    }
}
