//! How a faulty node stands between its honest machine and the network.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;
use kith_core::epochs::{self, Action, Epoch, Epochs, Event, Recipients};
use kith_core::ordering::{Config, Message, Request, Roster};
use kith_core::{NodeId, NodeSet};
use kith_memory::Conduct;

/// A way to misbehave in one epoch. Each default is what a correct node does.
pub(super) trait Tactic {
    /// Whether it has stopped for good.
    fn is_silent(&self) -> bool {
        false
    }

    /// Before the machine takes a tick.
    fn tick(&mut self, _liar: &mut Liar<'_>) {}

    /// Tells whether the machine gets the message.
    fn hear(&mut self, _liar: &mut Liar<'_>, _from: NodeId, _message: &mut Message) -> bool {
        true
    }

    /// In place of what the machine sends.
    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, message: Message) {
        liar.send(to, message);
    }

    /// Tells whether a peer's request for commits gets its true answer.
    fn serve(&mut self, _liar: &mut Liar<'_>, _request: &Request) -> bool {
        true
    }

    /// Tells whether any other action of the machine is carried out.
    fn see(&mut self, _liar: &mut Liar<'_>, _action: &Action) -> bool {
        true
    }

    /// At the end of each step.
    fn finish(&mut self, _liar: &mut Liar<'_>) {}
}

/// A faulty node in the middle of a step.
pub(super) struct Liar<'a> {
    pub(super) me: NodeId,
    pub(super) accomplices: &'a NodeSet,
    pub(super) rng: &'a mut Rng,
    pub(super) machine: &'a mut Epochs,
    /// What has set off the step.
    pub(super) event: &'a Event,
    pub(super) out: &'a mut Vec<Action>,
    epoch: &'a Epoch,
}

impl<'a> Liar<'a> {
    pub(super) fn send(&mut self, to: NodeSet, message: Message) {
        self.out.push(Action::Send {
            to: Recipients::Seats(self.epoch.clone(), to),
            message: epochs::Message::Ordering(self.epoch.number(), message),
        });
    }

    pub(super) fn config(&self) -> &'a Config {
        self.epoch.config()
    }

    pub(super) fn peers(&self) -> NodeSet {
        self.epoch.trust().nodes().difference(&NodeSet::of(self.me))
    }

    /// One peer, or none if it is alone.
    pub(super) fn any_peer(&mut self) -> NodeSet {
        let peers = Vec::from_iter(self.peers().iter());
        self.rng.choice(peers).into_iter().collect()
    }

    pub(super) fn roster(&self) -> Option<&Roster> {
        let is_current = self.machine.epoch().number() == self.epoch.number();
        self.machine.orderer().filter(|_| is_current)?.roster()
    }

    /// Whether it is expected in the next front.
    pub(super) fn is_expected(&self) -> bool {
        (self.roster()).is_some_and(|roster| roster.front().contains(self.me))
    }
}

pub(super) type NewTactic = Box<dyn Fn(&mut Liar<'_>) -> Box<dyn Tactic>>;

/// It takes up its tactic anew in each epoch in which it votes, and is honest between epochs.
pub(super) struct Faulty {
    pub(super) new_tactic: NewTactic,
    pub(super) from_epoch: u64,
    pub(super) accomplices: BTreeSet<String>,
    pub(super) rng: Rng,
    pub(super) role: Option<Role>,
}

pub(super) struct Role {
    epoch: Epoch,
    me: NodeId,
    accomplices: NodeSet,
    tactic: Option<Box<dyn Tactic>>,
}

impl Faulty {
    fn role_in(&self, machine: &Epochs) -> Option<Role> {
        let epoch = machine.epoch();
        let accomplices = self
            .accomplices
            .iter()
            .filter_map(|name| epoch.trust().find(name));
        let voter = machine
            .orderer()
            .filter(|_| epoch.number() >= self.from_epoch)?;
        Some(Role {
            epoch: epoch.clone(),
            me: voter.setup().node(),
            accomplices: accomplices.collect(),
            tactic: None,
        })
    }
}

impl Conduct for Faulty {
    fn step(&mut self, machine: &mut Epochs, mut event: Event, out: &mut Vec<Action>) {
        // Its own lies would make it take its log for old, or its history for a fork.
        if let Event::Checked(_) = event {
            return;
        }
        let number = machine.epoch().number();
        if (self.role.as_ref()).is_none_or(|role| role.epoch.number() != number) {
            self.role = self.role_in(machine);
        }
        let Some(role) = &mut self.role else {
            return machine.step_into(event, out);
        };
        let liar = &mut Liar {
            me: role.me,
            accomplices: &role.accomplices,
            rng: &mut self.rng,
            machine,
            event: &event.clone(),
            out,
            epoch: &role.epoch,
        };
        let tactic = role.tactic.get_or_insert_with(|| (self.new_tactic)(liar));
        match &mut event {
            _ if tactic.is_silent() => return,
            Event::Tick => tactic.tick(liar),
            Event::Message { from, message } => {
                if let epochs::Message::Ordering(epoch, message) = message
                    && let Some(from) = role.epoch.holder_of(*from).filter(|_| *epoch == number)
                    && !tactic.hear(liar, from, message)
                {
                    return;
                }
            }
            _ => {}
        }
        for action in liar.machine.step(event) {
            let is_kept = match &action {
                Action::Send {
                    to: Recipients::Seats(_, to),
                    message: epochs::Message::Ordering(epoch, message),
                } if *epoch == number => {
                    tactic.send(liar, to.clone(), message.clone());
                    false
                }
                Action::Serve(query) => (query.commits())
                    .is_none_or(|(epoch, request)| epoch != number || tactic.serve(liar, request)),
                other => tactic.see(liar, other),
            };
            liar.out.extend(is_kept.then_some(action));
        }
        tactic.finish(liar);
    }
}

/// Messages that wait for a later tick.
#[derive(Default)]
pub(super) struct Held {
    pub(super) ticks: u64,
    /// Each with the tick at which it leaves, in that order.
    messages: VecDeque<(u64, NodeSet, Message)>,
}

impl Held {
    pub(super) fn hold(&mut self, ticks: u64, to: NodeSet, message: Message) {
        let due = self.ticks + ticks;
        let place = self.messages.partition_point(|&(other, ..)| other <= due);
        self.messages.insert(place, (due, to, message));
    }

    pub(super) fn tick(&mut self, liar: &mut Liar<'_>) {
        self.ticks += 1;
        while let Some((_, to, message)) =
            self.messages.pop_front_if(|(due, ..)| *due <= self.ticks)
        {
            liar.send(to, message);
        }
    }
}
