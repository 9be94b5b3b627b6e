//! What the recorder needs of each machine.

use std::borrow::Cow;

use kith_core::broadcast::{self, Broadcast};
use kith_core::epochs::{self, Epochs};
use kith_core::gather::{self, Gather};
use kith_core::ordering::{self, Orderer};
use kith_core::replica::{self, Replica};

use super::Recorder;
use crate::format::{Effect, Input, State};

/// [`Replica`], [`Epochs`], [`Orderer`], [`Broadcast`] or [`Gather`].
pub trait Machine {
    /// What it takes in.
    type Event;
    /// What it returns.
    type Action;

    #[doc(hidden)]
    fn step_recorded(
        &mut self,
        recorder: &mut Recorder,
        event: Self::Event,
        actions: &mut Vec<Self::Action>,
    );
}

impl Machine for Replica {
    type Event = replica::Event;
    type Action = replica::Action;

    fn step_recorded(
        &mut self,
        recorder: &mut Recorder,
        mut event: Self::Event,
        actions: &mut Vec<Self::Action>,
    ) {
        let (first, flushes) = (actions.len(), matches!(event, replica::Event::Flush));
        recorder.before_host_step(&mut event);
        self.step_through(event, actions, &mut |node, event, actions| {
            step_epochs(node, recorder, event, actions)
        });
        recorder.after_host_step(Some(&actions[first..]));
        if let Some(cause) = recorder.end_step(flushes, || self.is_resumable()) {
            recorder.begin_epochs(cause, State::of(self, true), self.epochs());
        }
    }
}

impl Machine for Epochs {
    type Event = epochs::Event;
    type Action = epochs::Action;

    fn step_recorded(
        &mut self,
        recorder: &mut Recorder,
        event: Self::Event,
        actions: &mut Vec<Self::Action>,
    ) {
        let flushes = matches!(event, epochs::Event::Flush | epochs::Event::Tick);
        step_epochs(self, recorder, event, actions);
        if let Some(cause) = recorder.end_step(flushes, || self.is_resumable()) {
            recorder.begin_epochs(cause, State::of(self, false), self);
        }
    }
}

fn step_epochs(
    node: &mut Epochs,
    recorder: &mut Recorder,
    event: epochs::Event,
    actions: &mut Vec<epochs::Action>,
) {
    // Most steps submit a transaction, which leads to no other epoch.
    let began_in = (!matches!(event, epochs::Event::Submit(_))).then(|| node.epoch().clone());
    let (first, input) = (actions.len(), Input::lowered(event, node.epoch()));
    let shorthand = recorder.before_step(&input);
    if let Some(event) = input.lifted(node.epoch()) {
        node.step_into(event, actions);
    }
    let epoch = began_in.as_ref().unwrap_or(node.epoch());
    recorder.after_step(shorthand.epochs(&actions[first..], epoch));
}

impl Machine for Orderer {
    type Event = ordering::Event;
    type Action = ordering::Action;

    fn step_recorded(
        &mut self,
        recorder: &mut Recorder,
        event: Self::Event,
        actions: &mut Vec<Self::Action>,
    ) {
        let flushes = matches!(event, ordering::Event::Flush | ordering::Event::Tick);
        let first = actions.len();
        let shorthand = recorder.before_step(&Input::Ordering(Cow::Borrowed(&event)));
        self.step_into(event, actions);
        let new = actions[first..].iter();
        recorder.after_step(new.map(|action| shorthand.ordering(action)));
        if let Some(cause) = recorder.end_step(flushes, || self.is_resumable()) {
            let state = State::of(self, false);
            recorder.begin_ordering(cause, self.setup(), &self.snapshot(), Some(state));
        }
    }
}

macro_rules! one_shot {
    ($machine:ident in $module:ident) => {
        impl Machine for $machine {
            type Event = $module::Event;
            type Action = $module::Action;

            fn step_recorded(
                &mut self,
                recorder: &mut Recorder,
                event: Self::Event,
                actions: &mut Vec<Self::Action>,
            ) {
                let first = actions.len();
                recorder.before_step(&Input::$machine(Cow::Borrowed(&event)));
                self.step_into(event, actions);
                let new = actions[first..].iter();
                recorder.after_step(new.map(Cow::Borrowed).map(Effect::$machine));
                recorder.end_step(false, || false);
            }
        }
    };
}

one_shot!(Broadcast in broadcast);
one_shot!(Gather in gather);
