//! Two tactics against the fast lane, which help to certify no other vertex.

use std::collections::{BTreeMap, VecDeque};

use kith_core::epochs::{self, Action, Event};
use kith_core::ordering::{Message, Note, TICK_MILLIS, Vertex};
use kith_core::{Micros, NodeId, NodeSet, Round};

use super::{Liar, Tactic, slot_of, trim};

/// Until its first strike, each round adds this part of its length to the delay.
const STEPS_IN_A_ROUND: u64 = 100;
/// A longer round held a rest or a partition.
const LONGEST_ROUND_MICROS: u64 = 1_000_000;

/// Shows its vertices only while nobody expects them, so that it is let back in and fails again.
pub(super) struct SpoilFront;

impl Tactic for SpoilFront {
    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        match &mut message {
            Message::Vertex(vertex) if vertex.slot().author == liar.me && liar.is_expected() => {
                return;
            }
            // Without the echo of the whole top tier, each other vertex takes a message delay longer.
            Message::Votes { votes, .. } => {
                votes.retain(|vote| slot_of(vote).is_none_or(|slot| slot.author == liar.me));
            }
            _ => {}
        }
        liar.send(to, message);
    }
}

/// Makes each round as long as it can. It sends its vertices ever later until that earns it a strike.
/// Then it steps back a little, and so stays just inside the others' wait.
#[derive(Default)]
pub(super) struct JustInTime {
    now: Micros,
    has_clock: bool,
    delay_micros: u64,
    was_struck: bool,
    /// When the first vertex of each round came from a peer. The delay counts from there.
    began: BTreeMap<Round, Micros>,
    held: VecDeque<(NodeSet, Vertex)>,
    /// When its machine wants to be woken, and what the replica was last asked for.
    machine_wake: Option<Micros>,
    asked: Option<Micros>,
}

impl JustInTime {
    fn begin(&mut self, liar: &Liar<'_>, round: Round) {
        if self.began.contains_key(&round) {
            return;
        }
        if let Some(before) = self.began.get(&round.minus(1))
            && !self.was_struck
            && liar.is_expected()
        {
            let length = self.now.0 - before.0;
            self.delay_micros += length.min(LONGEST_ROUND_MICROS) / STEPS_IN_A_ROUND;
        }
        self.began.insert(round, self.now);
        trim(&mut self.began);
    }

    /// When the oldest held vertex leaves, if that is known. It is prompt until it is let back in.
    fn due(&self, liar: &Liar<'_>) -> Option<Micros> {
        let round = self.held.front()?.1.slot().round;
        if !liar.is_expected() {
            return Some(self.now);
        }
        Some(self.began.range(round..).next()?.1.plus(self.delay_micros))
    }
}

impl Tactic for JustInTime {
    fn tick(&mut self, _: &mut Liar<'_>) {
        if !self.has_clock {
            self.now = self.now.plus(1000 * TICK_MILLIS);
        }
    }

    fn hear(&mut self, liar: &mut Liar<'_>, _: NodeId, message: &mut Message) -> bool {
        if let Message::Vertex(vertex) = message {
            self.begin(liar, vertex.slot().round);
        }
        true
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, message: Message) {
        match message {
            Message::Vertex(own) if own.slot().author == liar.me => self.held.push_back((to, own)),
            other => SpoilFront.send(liar, to, other),
        }
    }

    fn see(&mut self, liar: &mut Liar<'_>, action: &Action) -> bool {
        match *action {
            Action::WakeAt(at) => self.machine_wake = Some(at),
            Action::Note(epochs::Note::Ordering(Note::SitsOut(node, _))) if node == liar.me => {
                (self.was_struck, self.delay_micros) = (true, self.delay_micros * 7 / 8);
            }
            _ => return true,
        }
        false
    }

    fn finish(&mut self, liar: &mut Liar<'_>) {
        if let Event::Time(now) = *liar.event {
            (self.now, self.has_clock) = (now.max(self.now), true);
        }
        while self.due(liar).is_some_and(|due| due <= self.now)
            && let Some((to, vertex)) = self.held.pop_front()
        {
            liar.send(to, Message::Vertex(vertex));
        }
        let wakes = self.due(liar).into_iter().chain(self.machine_wake);
        let next = wakes.filter(|&at| self.has_clock && at > self.now).min();
        if std::mem::replace(&mut self.asked, next) != next {
            liar.out.extend(next.map(Action::WakeAt));
        }
    }
}
