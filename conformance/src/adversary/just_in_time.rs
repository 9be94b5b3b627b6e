//! Makes each round of the fast lane as long as it can without being made to sit out.
//!
//! It helps to certify no other vertex, and sends its own ever later until that earns it a strike.
//! Then it steps back a little, and so stays just inside the others' wait.

use std::collections::{BTreeMap, VecDeque};

use kith_core::ordering::{Action, Event, Message, Note, TICK_MILLIS, Vertex};
use kith_core::{Micros, NodeSet, Round};

use super::{Honest, Tactic, is_expected, keep_votes_to_itself, trim};

/// Until its first strike, each round adds this part of its length to the delay.
const STEPS_IN_A_ROUND: u64 = 100;
/// A longer round held a rest or a partition.
const LONGEST_ROUND_MICROS: u64 = 1_000_000;

#[derive(Default)]
pub(super) struct JustInTime {
    now: Micros,
    has_clock: bool,
    delay_micros: u64,
    was_struck: bool,
    /// When the first vertex of each round came from a peer. The delay counts from there.
    began: BTreeMap<Round, Micros>,
    held: VecDeque<(NodeSet, Vertex)>,
    /// When its machine wants to be woken, and what the driver was last asked for.
    machine_wake: Option<Micros>,
    asked: Option<Micros>,
}

impl JustInTime {
    fn begin(&mut self, honest: &dyn Honest, round: Round) {
        if self.began.contains_key(&round) {
            return;
        }
        if let Some(before) = self.began.get(&round.minus(1))
            && !self.was_struck
            && is_expected(honest)
        {
            let length = self.now.0 - before.0;
            self.delay_micros += length.min(LONGEST_ROUND_MICROS) / STEPS_IN_A_ROUND;
        }
        self.began.insert(round, self.now);
        trim(&mut self.began);
    }

    /// When the oldest held vertex leaves, if that is known. It is prompt until it is let back in.
    fn due(&self, honest: &dyn Honest) -> Option<Micros> {
        let round = self.held.front()?.1.slot().round;
        if !is_expected(honest) {
            return Some(self.now);
        }
        Some(self.began.range(round..).next()?.1.plus(self.delay_micros))
    }

    fn release(&mut self, honest: &dyn Honest, out: &mut Vec<Action>) {
        while self.due(honest).is_some_and(|due| due <= self.now)
            && let Some((to, vertex)) = self.held.pop_front()
        {
            let message = Message::Vertex(vertex);
            out.push(Action::Send { to, message });
        }
        let due = self.due(honest);
        let wakes = due.into_iter().chain(self.machine_wake);
        let next = wakes.filter(|&at| self.has_clock && at > self.now).min();
        if std::mem::replace(&mut self.asked, next) != next {
            out.extend(next.map(Action::WakeAt));
        }
    }
}

impl Tactic for JustInTime {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        match event {
            Event::Time(now) => (self.now, self.has_clock) = (now.max(self.now), true),
            Event::Tick if !self.has_clock => self.now = self.now.plus(1000 * TICK_MILLIS),
            Event::Message {
                message: Message::Vertex(ref vertex),
                ..
            } => self.begin(honest, vertex.slot().round),
            _ => {}
        }
        let me = honest.setup().node();
        for mut action in honest.step(event) {
            keep_votes_to_itself(&mut action, me);
            match action {
                Action::Send {
                    to,
                    message: Message::Vertex(vertex),
                } if vertex.slot().author == me => self.held.push_back((to, vertex)),
                Action::WakeAt(at) => self.machine_wake = Some(at),
                Action::Note(Note::SitsOut(node, _)) if node == me => {
                    (self.was_struck, self.delay_micros) = (true, self.delay_micros * 7 / 8);
                }
                other => out.push(other),
            }
        }
        self.release(honest, out);
    }
}
