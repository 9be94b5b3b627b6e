//! Sends other vertices than its honest machine has made, and hides that from the machine.

use std::collections::BTreeMap;

use kith_core::epochs::Event;
use kith_core::ordering::{Message, Progress, Vertex, Vote};
use kith_core::{Digest, NodeId, NodeSet, Round, Slot};

use super::cheat::junk_notices;
use super::{Liar, Tactic, anchor_author, slot_of, some_of, trim};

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
    sent: BTreeMap<Round, Versions>,
    progress: Option<Progress>,
    /// Votes for whichever version each peer has.
    flattery: BTreeMap<NodeId, Vec<Vote>>,
}

impl Forger {
    pub(super) fn new(forgery: Forgery) -> Self {
        Self {
            forgery,
            sent: BTreeMap::new(),
            progress: None,
            flattery: BTreeMap::new(),
        }
    }

    fn forge(&mut self, liar: &mut Liar<'_>, honest: &Vertex) -> Vertex {
        let (trust, slot) = (liar.config().trust(), honest.slot());
        let (mut strong, mut weak) = (honest.strong_edges().clone(), Vec::new());
        let mut notices = honest.notices().to_vec();
        let two_back = slot.round.minus(2);
        match self.forgery {
            Forgery::SparseEdges | Forgery::Switch => {
                let anchor = anchor_author(liar, slot.round.minus(1));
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
            Forgery::GhostEdges if two_back > Round(0) && liar.rng.u8(..4) == 0 => {
                let horizon = liar.config().params().horizon_rounds;
                let oldest = slot.round.minus(horizon.into()).max(Round(1));
                let round = oldest.plus(liar.rng.u64(..2)).min(two_back);
                weak.push((round, trust.nodes().clone()));
            }
            Forgery::JunkNotices if liar.rng.u8(..4) == 0 => {
                weak = honest.weak_edges().to_vec();
                notices = junk_notices(notices, liar.rng);
            }
            Forgery::TwoFaces | Forgery::GhostEdges | Forgery::JunkNotices => {
                return honest.clone();
            }
        }
        Vertex::with_notices(slot, strong, weak, None, notices, honest.transactions())
    }

    fn propose(&mut self, liar: &mut Liar<'_>, to: &NodeSet, honest: Vertex) {
        let forged = self.forge(liar, &honest);
        let fooled = match self.forgery {
            Forgery::TwoFaces => some_of(to, 2, liar.rng),
            Forgery::Switch => to.difference(&liar.any_peer()),
            Forgery::SparseEdges | Forgery::GhostEdges | Forgery::JunkNotices => to.clone(),
        };
        for (to, vertex) in [(to.difference(&fooled), &honest), (fooled, &forged)] {
            for peer in to.iter() {
                self.flatter(peer, vertex.slot(), vertex.digest());
            }
            liar.send(to, Message::Vertex(vertex.clone()));
        }
        self.sent
            .insert(honest.slot().round, Versions { honest, forged });
        trim(&mut self.sent);
    }

    fn flatter(&mut self, peer: NodeId, slot: Slot, digest: Digest) {
        self.flattery
            .entry(peer)
            .or_default()
            .extend([Vote::Echo(slot, digest), Vote::Ready(slot, digest)]);
    }

    fn is_flattered(&self, liar: &Liar<'_>, slot: Slot) -> bool {
        slot.author == liar.me
            || (self.forgery == Forgery::TwoFaces && liar.accomplices.contains(slot.author))
    }
}

fn is_flush(liar: &Liar<'_>) -> bool {
    matches!(liar.event, Event::Flush | Event::Tick)
}

impl Tactic for Forger {
    fn hear(&mut self, liar: &mut Liar<'_>, from: NodeId, message: &mut Message) -> bool {
        let Message::Votes { votes, .. } = message else {
            return true;
        };
        for vote in votes {
            match vote {
                // Two accomplices would answer each other for ever.
                Vote::Echo(slot, _)
                    if slot.author == liar.me || liar.accomplices.contains(from) => {}
                Vote::Echo(slot, digest) if self.is_flattered(liar, *slot) => {
                    self.flatter(from, *slot, *digest)
                }
                // The machine goes on when either version is delivered.
                Vote::Ready(slot, digest) if slot.author == liar.me => {
                    let versions = self.sent.get(&slot.round);
                    if let Some(versions) = versions.filter(|v| v.forged.digest() == *digest) {
                        *digest = versions.honest.digest();
                    }
                }
                _ => {}
            }
        }
        true
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        match &mut message {
            Message::Vertex(vertex) if is_flush(liar) => {
                return self.propose(liar, &to, vertex.clone());
            }
            Message::Votes { progress, votes } => {
                self.progress = Some(*progress);
                votes
                    .retain(|vote| slot_of(vote).is_none_or(|slot| !self.is_flattered(liar, slot)));
            }
            _ => {}
        }
        liar.send(to, message);
    }

    fn finish(&mut self, liar: &mut Liar<'_>) {
        if let Some(progress) = self.progress.filter(|_| is_flush(liar)) {
            for (peer, votes) in std::mem::take(&mut self.flattery) {
                liar.send(NodeSet::of(peer), Message::Votes { progress, votes });
            }
        }
    }
}
