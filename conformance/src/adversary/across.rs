//! The behaviours of a fixed network, played in each epoch of one that changes.

use std::collections::BTreeSet;

use fastrand::Rng;
use kith_core::NodeSet;
use kith_core::epochs::{Action, Epoch, Epochs, Event, Message, Note, Query, Recipients};
use kith_core::ordering::{self, Orderer, Roster, Setup, Status};
use kith_core::proof::PublicKey;
use kith_memory::epochs::Conduct;

use super::forger::{Forger, Forgery};
use super::{Behaviour, Honest, Tactic};
use crate::epochs::lower::lower_event;

/// It takes up its tactic anew in each epoch in which it votes, and is honest between epochs.
pub(crate) struct Across {
    /// `None` makes junk notices.
    behaviour: Option<Behaviour>,
    from_epoch: u64,
    accomplices: BTreeSet<String>,
    rng: Rng,
    playing: Option<(Epoch, Setup, Box<dyn Tactic>)>,
}

impl Across {
    pub(crate) fn new(
        behaviour: Option<Behaviour>,
        from_epoch: u64,
        accomplices: BTreeSet<String>,
        seed: u64,
    ) -> Self {
        let (rng, playing) = (Rng::with_seed(seed), None);
        Self {
            behaviour,
            from_epoch,
            accomplices,
            rng,
            playing,
        }
    }

    fn take_up(&mut self, epoch: &Epoch, setup: &Setup) {
        let faulty: NodeSet = self
            .accomplices
            .iter()
            .filter_map(|name| epoch.trust().find(name))
            .collect();
        let tactic = match self.behaviour {
            Some(behaviour) => behaviour.tactic(setup, &faulty, self.rng.u64(..)),
            None => Box::new(Forger::new(Forgery::JunkNotices, faulty, self.rng.fork())),
        };
        self.playing = Some((epoch.clone(), setup.clone(), tactic));
    }
}

impl Conduct for Across {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let is_due = machine.epoch().number() >= self.from_epoch;
        if is_due && self.behaviour == Some(Behaviour::Crash) {
            return;
        }
        self.playing
            .take_if(|(epoch, ..)| epoch.number() != machine.epoch().number());
        if let Some(orderer) = machine
            .orderer()
            .filter(|_| is_due && self.playing.is_none())
        {
            self.take_up(machine.epoch(), orderer.setup());
        }
        let Some((epoch, setup, tactic)) = &mut self.playing else {
            return machine.step_into(event, actions);
        };
        let Some(lowered) = lower_event(epoch, &event) else {
            return machine.step_into(event, actions);
        };
        let mut played = Vec::new();
        tactic.step(
            &mut Inside {
                machine,
                epoch,
                setup,
                rest: actions,
            },
            lowered,
            &mut played,
        );
        actions.extend(
            played
                .into_iter()
                .filter_map(|action| lift_action(epoch, action)),
        );
    }
}

/// One epoch of a machine, as an `Orderer`. What a tactic has no say in goes to `rest`.
struct Inside<'a> {
    machine: &'a mut Epochs,
    epoch: &'a Epoch,
    setup: &'a Setup,
    rest: &'a mut Vec<Action>,
}

impl Honest for Inside<'_> {
    fn step_into(&mut self, event: ordering::Event, out: &mut Vec<ordering::Action>) {
        let Some(event) = lift_event(self.epoch, event) else {
            return;
        };
        for action in self.machine.step(event) {
            let lowered = lower_action(self.epoch, &action);
            if lowered.is_none()
                || !matches!(
                    action,
                    Action::Send { .. } | Action::Serve(_) | Action::WakeAt(_)
                )
            {
                self.rest.push(action);
            }
            out.extend(lowered);
        }
    }

    fn setup(&self) -> &Setup {
        self.setup
    }

    fn status(&self) -> Status {
        self.machine
            .orderer()
            .map_or_else(|| self.machine.status().ordering, Orderer::status)
    }

    fn roster(&self) -> Option<&Roster> {
        self.machine
            .orderer()
            .filter(|_| self.machine.epoch().number() == self.epoch.number())?
            .roster()
    }
}

fn lower_action(epoch: &Epoch, action: &Action) -> Option<ordering::Action> {
    Some(match action {
        Action::Send {
            to: Recipients::Seats(_, to),
            message: Message::Ordering(number, message),
        } if *number == epoch.number() => ordering::Action::Send {
            to: to.clone(),
            message: message.clone(),
        },
        Action::Serve(query) => {
            let (_, request) = query
                .commits()
                .filter(|(number, _)| *number == epoch.number())?;
            ordering::Action::Serve(request.clone())
        }
        Action::Store(record) => ordering::Action::Store(record.clone()),
        Action::Commit(commit) => ordering::Action::Commit(commit.clone()),
        Action::Note(Note::Ordering(note)) => ordering::Action::Note(note.clone()),
        Action::WakeAt(reading) => ordering::Action::WakeAt(*reading),
        _ => return None,
    })
}

fn lift_event(epoch: &Epoch, event: ordering::Event) -> Option<Event> {
    Some(match event {
        ordering::Event::Message { from, message } => Event::Message {
            from: epoch.seat(from)?.key,
            message: Message::Ordering(epoch.number(), message),
        },
        ordering::Event::Flush => Event::Flush,
        ordering::Event::Tick => Event::Tick,
        ordering::Event::Time(reading) => Event::Time(reading),
        ordering::Event::Date(date_ms) => Event::Date(date_ms),
        _ => return None,
    })
}

fn lift_action(epoch: &Epoch, action: ordering::Action) -> Option<Action> {
    Some(match action {
        ordering::Action::Send { to, message } => Action::Send {
            to: Recipients::Seats(epoch.clone(), to),
            message: Message::Ordering(epoch.number(), message),
        },
        ordering::Action::Serve(request) => Action::Serve(Query::for_commits(
            epoch.seat(request.peer())?.key,
            epoch.number(),
            request,
        )),
        ordering::Action::WakeAt(reading) => Action::WakeAt(reading),
        _ => return None,
    })
}

/// One of two hosts with the same key and nonce, each of which talks to half of the peers.
pub(crate) struct Half {
    is_second: bool,
    /// The second is flushed less often, so that it makes other vertices.
    flushes: u64,
}

impl Half {
    pub(crate) fn new(is_second: bool) -> Self {
        Self {
            is_second,
            flushes: 0,
        }
    }

    fn talks_to(&self, key: PublicKey) -> bool {
        key.0[1].is_multiple_of(2) == self.is_second
    }
}

impl Conduct for Half {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let is_flush = matches!(event, Event::Flush);
        self.flushes += u64::from(is_flush);
        if is_flush && self.is_second && !self.flushes.is_multiple_of(3) {
            return;
        }
        for mut action in machine.step(event) {
            match &mut action {
                Action::Send {
                    to: Recipients::Seats(epoch, nodes),
                    ..
                } => {
                    let hears =
                        |&node: &_| epoch.seat(node).is_some_and(|seat| self.talks_to(seat.key));
                    *nodes = nodes.iter().filter(hears).collect();
                }
                Action::Send {
                    to: Recipients::Key(key),
                    ..
                } if !self.talks_to(*key) => continue,
                _ => {}
            }
            actions.push(action);
        }
    }
}
