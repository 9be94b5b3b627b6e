//! One event with its actions, as a reader gives it.

use std::borrow::Cow;

use kith_core::epochs::{self, Epoch};
use kith_core::ordering::{Action, Event, Note, Vertex};
use kith_core::replica::{self, Brief};
use kith_core::trust::Admissible;
use kith_core::{Bytes, Wave};

use crate::describe::Names;
use crate::format::{Effect, Input};

#[derive(Clone)]
pub(crate) struct Step {
    /// Counted from 0 over all parts.
    pub(crate) index: u64,
    /// Where its frame begins.
    pub(crate) offset: u64,
    pub(crate) micros: u64,
    /// Whose positions the event names, and the effects until one enters another epoch.
    pub(crate) trust: Admissible,
    /// Present in a trace of `Epochs`.
    pub(crate) epoch: Option<Epoch>,
    pub(crate) input: Input<'static>,
    pub(crate) effects: Vec<Effect<'static>>,
    /// Whether its part holds the transactions.
    pub(crate) is_full: bool,
    /// The node's own vertices that the trace holds whole, or as stand-ins.
    pub(crate) proposals: Vec<Vertex>,
    /// False if the step never returned.
    pub(crate) finished: bool,
}

/// A step of a `Replica`.
pub(crate) struct HostStep {
    /// Those that it has led to in the `Epochs` inside.
    pub(crate) inner: Vec<Step>,
    /// Its own place and time, and the epoch that names its peers. It has no effects.
    pub(crate) place: Step,
    /// `None` for a message that was passed on.
    pub(crate) brief: Option<Brief>,
    /// Present if this core can read it.
    pub(crate) event: Option<replica::Event>,
    /// `None` if the step never returned.
    pub(crate) actions: Option<Vec<Brief>>,
}

impl Step {
    /// The packet in its event, as a replica got it.
    pub(super) fn received(&self) -> Option<replica::Event> {
        match self.epochs_event()? {
            epochs::Event::Message { from, message } => {
                Some(replica::Event::Received(from, message.into()))
            }
            _ => None,
        }
    }

    pub(crate) fn names(&self) -> Names<'_> {
        self.epoch
            .as_ref()
            .map_or(Names::of(&self.trust), Names::in_epoch)
    }

    /// The ordering actions that the trace holds whole.
    pub(crate) fn whole_actions(&self) -> impl Iterator<Item = &Action> {
        self.effects.iter().filter_map(Effect::whole)
    }

    pub(crate) fn own_shares(&self) -> impl Iterator<Item = (Wave, Bytes)> {
        self.whole_actions().filter_map(|action| match action {
            Action::Note(Note::CoinReleased { wave, share }) => Some((*wave, share.clone())),
            _ => None,
        })
    }

    /// The event as `Epochs` was given it.
    pub(crate) fn epochs_event(&self) -> Option<epochs::Event> {
        self.input.clone().lifted(self.epoch.as_ref()?)
    }

    /// The last epoch that it enters, if any.
    pub(crate) fn entered(&self) -> Option<&Epoch> {
        self.epoch.as_ref()?;
        self.effects.iter().rev().find_map(Effect::entered)
    }

    /// Takes over the epoch that `earlier` has entered, if any.
    pub(super) fn go_on_from(&mut self, earlier: &Self) {
        if let Some(epoch) = earlier.entered() {
            (self.trust, self.epoch) = (epoch.trust().clone(), Some(epoch.clone()));
        }
    }

    /// The step in pieces, each within one epoch and ending where it enters the next. A flush stands
    /// in for the event of all but the first.
    pub(crate) fn by_epoch(&self) -> Cow<'_, [Self]> {
        if self.entered().is_none() {
            return Cow::Borrowed(std::slice::from_ref(self));
        }
        let mut next = Self {
            effects: Vec::new(),
            ..self.clone()
        };
        let pieces = self.effects.split_inclusive(|e| e.entered().is_some());
        let pieces = pieces.map(|effects| {
            let piece = Self {
                effects: effects.to_vec(),
                ..next.clone()
            };
            next.go_on_from(&piece);
            next.input = Event::Flush.into();
            piece
        });
        pieces.collect()
    }
}
