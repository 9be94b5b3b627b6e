//! Offers each peer a made-up commit that follows from that peer's own history.

use std::collections::BTreeMap;

use kith_core::ordering::{Commit, Config, Message, Progress, Request, Vertex};
use kith_core::{NodeId, NodeSet, Round, Slot};

use super::{Liar, Tactic};

const BOAST: u64 = 1000;

#[derive(Default)]
pub(super) struct FalseHistory {
    /// For each peer, what it is told its next commit is.
    offers: BTreeMap<NodeId, Commit>,
}

/// Accomplices make up the same commit, since it depends on the victim alone.
fn made_up(config: &Config, victim: NodeId, at: &Progress) -> Option<Commit> {
    let nodes = config.trust().nodes();
    let mut rounds = at.anchor.next().through(at.anchor.plus(4));
    let round = rounds.find(|&round| config.schedule().anchor_after(at.anchor, round).is_some())?;
    let author = nodes.iter().find(|&node| node != victim)?;
    let strong = if round == Round(1) {
        NodeSet::new()
    } else {
        nodes.clone()
    };
    let vertex = Vertex::new(Slot::new(round, author), strong, vec![], [].into_iter());
    Commit::new(at.next, at.digest, vec![vertex])
}

impl Tactic for FalseHistory {
    fn hear(&mut self, liar: &mut Liar<'_>, from: NodeId, message: &mut Message) -> bool {
        if let Message::Votes { progress, .. } | Message::Sync { progress, .. } = message
            && (self.offers.get(&from)).is_none_or(|offer| offer.index() < progress.next)
            && let Some(offer) = made_up(liar.config(), from, progress)
        {
            self.offers.insert(from, offer);
        }
        true
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        if let Message::Votes { progress, .. } | Message::Sync { progress, .. } = &mut message {
            progress.anchor = progress.anchor.plus(BOAST);
            progress.next = progress.next.plus(BOAST);
            progress.stable = progress.next;
        }
        liar.send(to, message);
    }

    fn serve(&mut self, liar: &mut Liar<'_>, request: &Request) -> bool {
        let offer = self.offers.get(&request.peer());
        let Ok(answer) = request.answer(offer.map_or(&[][..], std::slice::from_ref));
        for message in answer {
            liar.send(NodeSet::of(request.peer()), message);
        }
        false
    }
}
