//! Replaying a `Replica`, and the `Epochs` inside it.

use kith_core::epochs::{Action, Epochs, Event};
use kith_core::replica::{Brief, Replica};

use super::Subject;
use super::player::{Sides, UNFINISHED, compare};
use crate::describe::to_text;
use crate::format::Shorthand;
use crate::read::{HostStep, Recalled, Step};

/// Sets `at` to the position of the inner step that diverges, if one does.
pub(super) fn step(
    replica: &mut Replica,
    step: &mut HostStep,
    at: &mut Option<usize>,
    recalled: &Recalled,
    subject: &mut dyn Subject,
) -> Result<(), Sides> {
    let differ = |recorded: &str, replayed: &str| Err([recorded, replayed].map(|s| vec![s.into()]));
    let Some(event) = step.event.take() else {
        return differ("an event", "this core cannot read it");
    };
    let (mut inner, mut result, mut actions) = (step.inner.iter().enumerate(), Ok(()), Vec::new());
    replica.step_through(event, &mut actions, &mut |node, event, actions| {
        if result.is_err() {
            return;
        }
        let recorded = inner.next();
        *at = recorded.map(|(position, _)| position);
        result = match recorded {
            Some((_, step)) if is_same(&event, step) => {
                recalled.turn_to(step);
                step_epochs(node, step, actions, recalled, subject)
            }
            Some(_) => differ("this event", "another one"),
            None => differ("no further step", "a step of the machine inside"),
        };
    });
    result?;
    *at = inner.next().map(|(position, _)| position);
    let describe =
        |side: &[Brief]| Vec::from_iter(step.place.names().briefs(side).iter().map(to_text));
    let replayed = Vec::from_iter(actions.iter().map(Brief::from));
    match &step.actions {
        _ if at.is_some() => differ("this event", "none"),
        Some(recorded) if *recorded == replayed => Ok(()),
        Some(recorded) => Err([describe(recorded), describe(&replayed)]),
        None => Err([vec![UNFINISHED.into()], describe(&replayed)]),
    }
}

/// A replica has zeros for a transaction, even in a full trace.
fn is_same(event: &Event, step: &Step) -> bool {
    match (event, step.input.submitted()) {
        (Event::Submit(zeros), Some(transaction)) => zeros.len() == transaction.len(),
        _ => step.epochs_event().as_ref() == Some(event),
    }
}

pub(super) fn step_epochs(
    node: &mut Epochs,
    step: &Step,
    actions: &mut Vec<Action>,
    recalled: &Recalled,
    subject: &mut dyn Subject,
) -> Result<(), Sides> {
    let (began_in, first) = (node.epoch().clone(), actions.len());
    recalled.supply(step.own_shares());
    if let Some(event) = step.epochs_event() {
        subject.step_epochs(node, event, actions);
    }
    let replayed = Shorthand::replaying(&step.input).epochs(&actions[first..], &began_in);
    compare(step, replayed.collect())
}
