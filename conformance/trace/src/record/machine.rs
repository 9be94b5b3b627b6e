//! What the recorder needs of each machine.

use std::borrow::Cow;

use kith_core::broadcast::{self, Broadcast};
use kith_core::epochs::{self, Epochs};
use kith_core::follow::{self, Follower};
use kith_core::gather::{self, Gather};
use kith_core::ordering::{self, Orderer};

use super::Recorder;
use crate::format::{Effect, Input, Shorthand, lift, lower};

/// [`Epochs`], [`Orderer`], [`Follower`], [`Broadcast`] or [`Gather`]. No other type can implement it.
pub trait Machine: sealed::Sealed {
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

mod sealed {
    pub trait Sealed {}
}

impl sealed::Sealed for Orderer {}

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
        let input = Input::Ordering(Cow::Borrowed(&event));
        let (first, shorthand) = (
            actions.len(),
            Shorthand::recording(&input, recorder.is_full()),
        );
        recorder.before_step(input);
        self.step_into(event, actions);
        recorder.after_step(
            actions[first..]
                .iter()
                .map(|action| shorthand.ordering(action)),
        );
        // Only after a flush does the machine hold no vote that it has yet to send.
        if flushes {
            recorder.rotate_if_due(self);
        }
    }
}

impl sealed::Sealed for Epochs {}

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
        // Most steps submit a transaction, which leads to no other epoch.
        let began_in = (!matches!(event, epochs::Event::Submit(_))).then(|| self.epoch().clone());
        let lowered = lower(event, self.epoch());
        let input = match &lowered {
            Ok(event) => Input::Ordering(Cow::Borrowed(event)),
            Err(event) => Input::Epochs(Cow::Borrowed(event)),
        };
        let (first, shorthand) = (
            actions.len(),
            Shorthand::recording(&input, recorder.is_full()),
        );
        recorder.before_step(input);
        if let Some(event) = lowered.map_or_else(Some, |event| lift(event, self.epoch())) {
            self.step_into(event, actions);
        }
        let epoch = began_in.as_ref().unwrap_or(self.epoch());
        recorder.after_step(shorthand.epochs(&actions[first..], epoch));
        if flushes {
            recorder.rotate_epochs_if_due(self);
        }
    }
}

impl sealed::Sealed for Follower {}

impl Machine for Follower {
    type Event = follow::Event;
    type Action = follow::Action;

    fn step_recorded(
        &mut self,
        recorder: &mut Recorder,
        event: Self::Event,
        actions: &mut Vec<Self::Action>,
    ) {
        let (first, is_tick) = (actions.len(), event == follow::Event::Tick);
        recorder.before_step(Input::Follower(Cow::Borrowed(&event)));
        self.step_into(event, actions);
        recorder.after_step(actions[first..].iter().map(Effect::of_follower));
        if is_tick {
            recorder.rotate_follower_if_due(self);
        }
    }
}

macro_rules! one_shot {
    ($machine:ident in $module:ident) => {
        impl sealed::Sealed for $machine {}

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
                recorder.before_step(Input::$machine(Cow::Borrowed(&event)));
                self.step_into(event, actions);
                let new = actions[first..].iter();
                recorder.after_step(new.map(Cow::Borrowed).map(Effect::$machine));
            }
        }
    };
}

one_shot!(Broadcast in broadcast);
one_shot!(Gather in gather);
