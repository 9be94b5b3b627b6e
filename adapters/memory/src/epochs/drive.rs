//! The drivers' loop: time, steps, and carrying out actions.

use kith_core::epochs::{Action, Event, Handovers, Job};
use kith_core::{Micros, NodeId};

use super::{Cluster, Content, Observer, Packet};
use crate::network::Network;
use crate::{Moment, Time};

pub(super) enum Due {
    Event(Event),
    Job(Box<Job>),
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// Runs all steps up to and including `end`, which is a [`Time`] or a [`Moment`].
    pub fn run_until(&mut self, end: impl Into<Moment>) {
        let end = end.into();
        while self.moment() < end {
            while let Some((a, b)) = self.network.next_healed() {
                self.announce_link(a, b);
            }
            self.finish_moment();
            let wakes = self
                .hosts
                .iter()
                .filter_map(|host| host.hardware.timers.wake_at);
            let next = wakes
                .chain(self.wire.next_arrival())
                .chain(self.agenda.keys().next().map(|&(due, _)| due))
                .fold(end.min(self.next_tick), Moment::min);
            self.observer.advanced(next);
            for envelope in self.wire.advance(next) {
                self.deliver(envelope);
            }
            self.fire_timers(next);
        }
    }

    /// Steps in all that is due and flushes, until neither leads to more.
    fn finish_moment(&mut self) {
        let now = self.moment();
        loop {
            if let Some(entry) = self
                .agenda
                .first_entry()
                .filter(|entry| entry.key().0 <= now)
            {
                let (host, due) = entry.remove();
                self.attend(host, due);
            } else if self.unflushed.is_empty() {
                return;
            } else {
                for host in std::mem::take(&mut self.unflushed).iter() {
                    self.step(host, Event::Flush);
                    self.unflushed.remove(host);
                }
            }
        }
    }

    fn attend(&mut self, host: NodeId, due: Due) {
        let state = &mut self.hosts[host.index()];
        let event = match due {
            Due::Event(event) => event,
            Due::Job(job) if job.is_obsolete(state.machine.epoch().number()) => return,
            Due::Job(job) => Event::done(state.conduct.work(&job, &state.keyring)),
        };
        self.step(host, event);
    }

    pub(super) fn put_off(&mut self, host: NodeId, wait: Time, due: Due) {
        self.serial += 1;
        self.agenda
            .insert((self.moment() + wait.into(), self.serial), (host, due));
    }

    fn fire_timers(&mut self, now: Moment) {
        let may_tick = now == self.next_tick;
        if may_tick {
            self.next_tick = now + Time::TICK.into();
            self.sign_commits();
        }
        for host in self.hosts() {
            let timers = &mut self.hosts[host.index()].hardware.timers;
            if timers.is_wake_due(now) {
                self.unflushed.insert(host);
            }
            if may_tick && timers.is_tick_due(now, self.network.typical_round_trip(host)) {
                self.tick(host);
            }
        }
    }

    fn tick(&mut self, host: NodeId) {
        self.step(host, Event::Tick);
        if !self.is_up(host) {
            return;
        }
        let state = &self.hosts[host.index()];
        self.observer.ticked(host, &state.machine);
        if state.hardware.disk.records_since_compaction() >= self.options.snapshot_every_records {
            self.sync(host);
            let state = &mut self.hosts[host.index()];
            state
                .hardware
                .disk
                .compact(state.machine.snapshot(), self.options.commits_kept);
        }
        self.answer_held(host);
    }

    pub(super) fn step(&mut self, host: NodeId, event: Event) {
        let (now, hardware) = (self.moment(), &mut self.hosts[host.index()].hardware);
        let date_ms = hardware.date_ms(now);
        if self.options.clock && hardware.up && hardware.timers.is_news(now) {
            self.step_one(host, Event::Time(Micros(now.0)));
        }
        if let Some(date_ms) = date_ms.filter(|_| matches!(event, Event::Flush | Event::Tick)) {
            self.step_one(host, Event::Date(date_ms));
        }
        self.step_one(host, event);
    }

    fn step_one(&mut self, host: NodeId, event: Event) {
        if !self.is_up(host) {
            return;
        }
        self.observer.event(host, &event);
        self.unflushed.insert(host);
        let (mut actions, state) = (
            std::mem::take(&mut self.actions),
            &mut self.hosts[host.index()],
        );
        state.conduct.step(&mut state.machine, event, &mut actions);
        for action in actions.drain(..) {
            if self.hosts[host.index()].hardware.blows_fuse() {
                self.crash(host);
                break;
            }
            self.carry_out(host, action);
        }
        self.actions = actions;
    }

    fn carry_out(&mut self, host: NodeId, action: Action) {
        if !matches!(
            action,
            Action::Store(_) | Action::Note(_) | Action::WakeAt(_)
        ) {
            self.sync(host);
        }
        self.observer.action(host, &action);
        let (now, state) = (self.moment(), &mut self.hosts[host.index()]);
        match action {
            Action::Store(record) => state.hardware.disk.write(record),
            Action::Send { to, message } => self.send(host, to.keys(), Content::Message(message)),
            Action::Archive(handover) => {
                let added = state.lineage.add(*handover);
                added.expect("a machine archives handovers in order, and of one history");
                self.relink(host);
                self.answer_held(host);
            }
            Action::Endorse(closed, attestation) => state.lineage.endorse(closed, attestation),
            Action::Recall(closed) => {
                if let Some(handover) = state.lineage.handover(closed) {
                    self.put_off(host, Time(0), Due::Event(Event::Recalled(handover.into())));
                }
            }
            Action::Return(returned) => state.returned.push(*returned),
            Action::Work(job) => {
                let takes = Time(self.rng.u64(..=self.options.longest_job.0));
                self.put_off(host, takes, Due::Job(job));
            }
            Action::Contacts(contacts) => {
                if state.key() != Some(contacts.own_key) {
                    state.session.contacts = None;
                    self.relink(host);
                }
                self.hosts[host.index()].session.contacts = Some(*contacts);
                self.relink(host);
            }
            Action::Serve(query) => {
                let Ok(answer) = query.answer(state.hardware.disk.commits(), &state.lineage);
                for message in answer {
                    self.send(host, [query.peer()], Content::Message(message));
                }
            }
            Action::Ask(source, question) => self.ask(host, source, *question),
            Action::WakeAt(at) => {
                state.hardware.timers.wake_at = Some(Moment(at.0).max(now.next()))
            }
            _ => {}
        }
    }

    pub(super) fn sync(&mut self, host: NodeId) {
        self.hosts[host.index()]
            .hardware
            .disk
            .sync(|record, commit| {
                self.observer.durable(host, record);
                if let Some(commit) = commit {
                    self.observer.committed(host, commit);
                }
            });
    }
}
