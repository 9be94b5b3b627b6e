//! One broadcast or one gather, in which the fuzzer picks the order and speaks for one node.

use arbitrary::Arbitrary;
use kith_core::trust::Admissible;
use kith_core::{Bytes, NodeId, NodeSet};

use crate::FAULTY;

pub const MAX_VALUE_BYTES: usize = 8;

#[derive(Debug, Arbitrary)]
pub enum Move<M> {
    Propose(NodeId),
    /// Delivers one of the messages in flight.
    Deliver(u8),
    Flush(NodeId),
    Tick(NodeId),
    /// The faulty node sends this.
    Inject(NodeSet, M),
    /// The faulty node repeats a message in flight as its own.
    Parrot(NodeSet, u8),
    /// A message from a node that does not exist, or from the recipient itself.
    Stray(NodeId, NodeId, M),
}

/// The events that both machines have.
pub enum Input<M> {
    Propose(Bytes),
    Message(NodeId, M),
    Flush,
    Tick,
}

/// What a correct node proposes.
pub fn value_of(node: NodeId) -> Bytes {
    vec![node.0 as u8].into()
}

pub fn correct(trust: &Admissible) -> NodeSet {
    trust.nodes().difference(&NodeSet::of(FAULTY))
}

/// Plays `moves`, and then lets the correct nodes finish. `step` returns what a node sends.
pub fn play<M: Clone>(
    trust: &Admissible,
    moves: Vec<Move<M>>,
    step: impl FnMut(NodeId, Input<M>) -> Vec<(NodeSet, M)>,
) {
    let mut run = Run {
        correct: correct(trust),
        in_flight: Vec::new(),
        step,
    };
    for next in moves {
        let pick = |index: u8| usize::from(index).checked_rem(run.in_flight.len());
        match next {
            Move::Propose(node) => run.feed(node, Input::Propose(value_of(node))),
            Move::Deliver(index) => pick(index).into_iter().for_each(|i| run.deliver(i)),
            Move::Flush(node) => run.feed(node, Input::Flush),
            Move::Tick(node) => run.feed(node, Input::Tick),
            Move::Inject(to, message) => run.inject(&to, &message),
            Move::Parrot(to, index) => {
                if let Some(message) = pick(index).map(|i| run.in_flight[i].2.clone()) {
                    run.inject(&to, &message);
                }
            }
            Move::Stray(from, to, message) if from == to || !trust.nodes().contains(from) => {
                run.feed(to, Input::Message(from, message));
            }
            Move::Stray(..) => {}
        }
    }
    for node in trust.nodes().iter() {
        run.feed(node, Input::Propose(value_of(node)));
    }
    let mut quiet_ticks = 0;
    while quiet_ticks <= trust.size() {
        trust.nodes().iter().for_each(|n| run.feed(n, Input::Tick));
        quiet_ticks += 1;
        while let Some(last) = run.in_flight.len().checked_sub(1) {
            quiet_ticks = 0;
            run.deliver(last);
        }
    }
}

struct Run<M, S> {
    correct: NodeSet,
    in_flight: Vec<(NodeId, NodeId, M)>,
    step: S,
}

impl<M: Clone, S: FnMut(NodeId, Input<M>) -> Vec<(NodeSet, M)>> Run<M, S> {
    fn feed(&mut self, node: NodeId, input: Input<M>) {
        if self.correct.contains(node) {
            for (to, message) in (self.step)(node, input) {
                let copies = to.iter().map(|to| (node, to, message.clone()));
                self.in_flight.extend(copies);
            }
        }
    }

    fn deliver(&mut self, index: usize) {
        let (from, to, message) = self.in_flight.swap_remove(index);
        self.feed(to, Input::Message(from, message));
    }

    fn inject(&mut self, to: &NodeSet, message: &M) {
        for node in to.iter() {
            self.feed(node, Input::Message(FAULTY, message.clone()));
        }
    }
}

/// Turns an [`Input`] into the `Event` that is in scope.
#[macro_export]
macro_rules! event {
    ($input:expr) => {
        match $input {
            $crate::one_shot::Input::Propose(value) => Event::Propose(value),
            $crate::one_shot::Input::Message(from, message) => Event::Message { from, message },
            $crate::one_shot::Input::Flush => Event::Flush,
            $crate::one_shot::Input::Tick => Event::Tick,
        }
    };
}
