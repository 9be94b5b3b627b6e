//! Offers each peer a made-up commit that follows from that peer's own history.

use std::collections::BTreeMap;

use kith_core::ordering::{Action, Commit, Event, Message, Progress, Setup, Vertex};
use kith_core::{NodeId, NodeSet, Round, Slot};

use super::{Honest, Tactic};

const BOAST: u64 = 1000;

#[derive(Default)]
pub(super) struct FalseHistory {
    /// For each peer, what it is told its next commit is.
    offers: BTreeMap<NodeId, Commit>,
}

/// Accomplices make up the same commit, since it depends on the victim alone.
fn made_up(setup: &Setup, victim: NodeId, at: &Progress) -> Option<Commit> {
    let (config, nodes) = (setup.config(), setup.config().trust().nodes());
    let mut rounds = at.anchor.next().through(at.anchor.plus(4));
    let round = rounds.find(|&round| config.schedule().anchor_after(at.anchor, round).is_some())?;
    let author = nodes.iter().find(|&node| node != victim)?;
    let strong = if round == Round(1) {
        NodeSet::new()
    } else {
        nodes.clone()
    };
    let vertex = Vertex::new(
        Slot::new(round, author),
        strong,
        Vec::new(),
        std::iter::empty(),
    );
    Commit::new(at.next, at.digest, vec![vertex])
}

impl Tactic for FalseHistory {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        if let Event::Message { from, message } = &event
            && let Message::Votes { progress, .. } | Message::Sync { progress, .. } = message
            && self
                .offers
                .get(from)
                .is_none_or(|offer| offer.index() < progress.next)
            && let Some(offer) = made_up(honest.setup(), *from, progress)
        {
            self.offers.insert(*from, offer);
        }
        for mut action in honest.step(event) {
            match &mut action {
                Action::Serve(request) => {
                    let offer = self.offers.get(&request.peer());
                    let Ok(answer) = request.answer(offer.map_or(&[][..], std::slice::from_ref));
                    let to = NodeSet::of(request.peer());
                    out.extend(answer.into_iter().map(|message| Action::Send {
                        to: to.clone(),
                        message,
                    }));
                    continue;
                }
                Action::Send {
                    message: Message::Votes { progress, .. } | Message::Sync { progress, .. },
                    ..
                } => {
                    progress.anchor = progress.anchor.plus(BOAST);
                    progress.next = progress.next.plus(BOAST);
                    progress.stable = progress.next;
                }
                _ => {}
            }
            out.push(action);
        }
    }
}
