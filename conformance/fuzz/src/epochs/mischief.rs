//! The faulty node: a correct machine that is fed any event, and that says anything.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use arbitrary::Arbitrary;
use kith_core::epochs::{Action, Epochs, Event, Job, Keyring, Message, Outcome, Recipients};
use kith_core::{NodeId, ordering};
use kith_memory::epochs::Conduct;

use super::OTHER_HISTORY;
use crate::edit::{Edit, mutated};
use crate::{key, reached};

/// Of each kind of event.
const KEPT: usize = 8;

/// The latest events of each kind, so that a rare one is as easy to pick as a vote.
#[derive(Default)]
pub(super) struct Seen(BTreeMap<[u8; 3], VecDeque<Event>>);

impl Seen {
    pub(super) fn add(&mut self, event: &Event) {
        let kind = match event {
            Event::Message {
                message: Message::Ordering(_, message),
                ..
            } => [0, 0, u8::from(message.is_bulk())],
            Event::Message { message, .. } => [0, 1, message.encode()[1]],
            Event::Done(outcome) => [1, 0, postcard::to_allocvec(outcome).unwrap()[0]],
            Event::Answered(_, answer) => [
                2,
                u8::from(answer.has_news()),
                u8::from(answer.handover.is_some()),
            ],
            Event::Wish(_) => [3, 0, 0],
            Event::Recalled(_) => [4, 0, 0],
            _ => return,
        };
        let latest = self.0.entry(kind).or_default();
        latest.push_front(event.clone());
        latest.truncate(KEPT);
    }

    pub(super) fn events(&self) -> impl Iterator<Item = &Event> {
        self.0.values().flatten()
    }

    fn pick(&self, kind: u8, age: u8) -> Option<Event> {
        let latest = self
            .0
            .values()
            .nth(usize::from(kind).checked_rem(self.0.len())?)?;
        Some(latest[usize::from(age) % latest.len()].clone())
    }
}

#[derive(Debug, Arbitrary)]
pub(super) enum Mischief {
    /// Its machine is fed this, and if it is a message, as one from the holder of this key.
    Hear(Forgery, NodeId),
    /// It sends this to all, if it is a message.
    Say(Forgery),
    /// Its machine is fed an event of another history, which its peers have signed too. It would
    /// pass their signatures on, so from then on it sends nothing.
    Dream(u8, u8, Vec<Edit>),
    /// The outcomes of its jobs get these edits from now on, and it finds every change admissible.
    Botch(Vec<Edit>),
}

#[derive(Debug, Arbitrary)]
pub(super) enum Forgery {
    Seen { kind: u8, age: u8, edits: Vec<Edit> },
    Ordering(u8, ordering::Message),
    Encoded(Vec<u8>),
}

impl Forgery {
    fn event(self, seen: &Seen) -> Option<Event> {
        match self {
            Self::Seen { kind, age, edits } => Some(mutated(seen.pick(kind, age)?, &edits)),
            Self::Ordering(epoch, message) => Some(Event::Message {
                from: key(0).public_key(),
                message: Message::Ordering(u64::from(epoch % 4), message),
            }),
            Self::Encoded(bytes) => postcard::from_bytes(&bytes).ok(),
        }
    }
}

/// It does its mischief in its next step.
#[derive(Clone, Default)]
pub(super) struct Rogue(Rc<RefCell<Plans>>);

#[derive(Default)]
struct Plans {
    to_hear: Vec<Event>,
    to_say: Vec<Message>,
    botch: Option<Vec<Edit>>,
    is_mute: bool,
}

impl Rogue {
    pub(super) fn plan(&self, mischief: Mischief, seen: &Seen) {
        let mut plans = self.0.borrow_mut();
        match mischief {
            Mischief::Hear(forgery, sender) => {
                let mut event = forgery.event(seen);
                if let Some(Event::Message { from, .. }) = &mut event {
                    *from = key(sender.0).public_key();
                }
                plans.to_hear.extend(event);
            }
            Mischief::Say(forgery) => {
                if let Some(Event::Message { message, .. }) = forgery.event(seen) {
                    plans.to_say.push(message);
                }
            }
            Mischief::Dream(kind, age, edits) => {
                reached("another history");
                let event = OTHER_HISTORY.seen.pick(kind, age);
                plans
                    .to_hear
                    .extend(event.map(|event| mutated(event, &edits)));
                plans.is_mute = true;
            }
            Mischief::Botch(edits) => plans.botch = Some(edits),
        }
    }
}

impl Conduct for Rogue {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let mut plans = self.0.borrow_mut();
        for event in plans.to_hear.drain(..).chain([event]) {
            machine.step_into(event, actions);
        }
        for message in plans.to_say.drain(..) {
            let epoch = machine.epoch();
            let to = Recipients::Seats(epoch.clone(), epoch.trust().nodes().clone());
            actions.push(Action::Send { to, message });
        }
        if plans.is_mute {
            actions.retain(|action| !matches!(action, Action::Send { .. } | Action::Serve(_)));
        }
    }

    fn work(&mut self, job: &Job, keyring: &Keyring) -> Outcome {
        match &self.0.borrow().botch {
            Some(edits) => mutated(job.run(keyring, |_| Ok(())), edits),
            None => ().work(job, keyring),
        }
    }

    fn answer(&mut self, answer: kith_core::epochs::Answer) -> Option<kith_core::epochs::Answer> {
        let plans = self.0.borrow();
        let edits = plans.botch.as_deref().unwrap_or_default();
        (!plans.is_mute).then(|| mutated(answer, edits))
    }
}
