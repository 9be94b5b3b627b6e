//! Dealing the lacking vertices out to the sources, so that the slow ones hold nothing up.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::plan::Lacking;
use super::source::Source;
use super::{CatchUp, Outgoing};
use crate::ordering::Message;
use crate::ordering::limits::MAX_ASKED;
use crate::{CommitIndex, Digest, NodeId, Slot};

/// The question that is being put together for one source.
struct Hand<'a> {
    peer: NodeId,
    source: &'a mut Source,
    slowness: u32,
    places: Vec<(CommitIndex, u32)>,
    vertices: BTreeMap<Slot, Digest>,
    bytes: usize,
    /// The bytes of all questions that it has been dealt in this pass.
    load: usize,
}

impl Hand<'_> {
    fn take(&mut self, lacking: &Lacking) {
        self.places.push(lacking.place);
        self.vertices
            .insert(lacking.entry.slot, lacking.entry.digest);
        self.bytes = self.bytes.saturating_add(lacking.entry.bytes as usize);
        self.load = self.load.saturating_add(lacking.entry.bytes as usize);
    }

    fn send(&mut self, questions: &mut Vec<Outgoing>) {
        if !self.places.is_empty() {
            self.bytes = 0;
            self.source
                .ask_for_vertices(core::mem::take(&mut self.vertices));
            let places = core::mem::take(&mut self.places);
            questions.push((self.peer, Message::AskCommitted(places)));
        }
    }
}

impl CatchUp {
    /// Gives each vertex to the least loaded of the sources that are about as fast as the fastest.
    /// One that takes longer than that goes to a second source as well.
    pub(super) fn ask_for_vertices(&mut self, questions: &mut Vec<Outgoing>) {
        let hands = self.sources.iter_mut().map(|(&peer, source)| Hand {
            peer,
            slowness: source.slowness(),
            source,
            places: Vec::new(),
            vertices: BTreeMap::new(),
            bytes: 0,
            load: 0,
        });
        let mut hands: Vec<_> = hands.collect();
        for lacking in self.plan.lacking() {
            if !hands.iter().any(|hand| hand.source.has_room()) {
                break;
            }
            // One that is paused cannot be asked, so its speed must not rule the others out.
            let keeps =
                |hand: &Hand<'_>| hand.source.has(lacking.place.0) && !hand.source.is_paused();
            let fastest = hands.iter().filter(|h| keeps(h)).map(|h| h.slowness).min();
            let in_time = fastest.unwrap_or(0).saturating_mul(2).saturating_add(1);
            let waited = lacking.asked_at.map(|asked_at| self.ticks - asked_at);
            if waited.is_some_and(|waited| waited <= in_time.into()) {
                continue;
            }
            let is_slow = |hand: &Hand<'_>| hand.slowness > in_time;
            let willing = hands.iter_mut().filter(|hand| {
                keeps(hand)
                    && hand.source.has_room()
                    && (waited.is_some() || !is_slow(hand))
                    && !hand.source.owes(lacking.entry.slot)
            });
            if let Some(hand) = willing.min_by_key(|hand| (is_slow(hand), hand.load)) {
                hand.take(lacking);
                lacking.asked_at = Some(self.ticks);
                if hand.bytes >= self.config.answer_bytes() || hand.places.len() == MAX_ASKED {
                    hand.send(questions);
                }
            }
        }
        hands.iter_mut().for_each(|hand| hand.send(questions));
    }
}
