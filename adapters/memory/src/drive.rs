//! The hosts' loop: their timers, workers and disks.

use std::time::Duration;

use kith_core::epochs;
use kith_core::replica::{Action, Event, Job, Note, Reply, Write};
use kith_core::{Micros, NodeId};

use crate::network::Network;
use crate::{Cluster, Observer, Packet};
use crate::{Moment, Time};

pub(crate) enum Due {
    Event(Event),
    /// With the time that it has taken.
    Job(Job, Duration),
    /// The end of the open write.
    Write,
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// Runs all steps up to and including `end`, which is a [`Time`] or a [`Moment`].
    pub fn run_until(&mut self, end: impl Into<Moment>) {
        let end = end.into();
        while self.moment() < end {
            self.finish_moment();
            let next = (self.hosts.iter())
                .filter_map(|host| host.session.wake_at)
                .chain(self.wire.next_arrival())
                .chain(self.agenda.keys().next().map(|&(due, _)| due))
                .fold(end, Moment::min);
            self.observer.advanced(next);
            for envelope in self.wire.advance(next) {
                self.deliver(envelope);
            }
            for host in self.hosts() {
                let wake_at = &mut self.hosts[host.index()].session.wake_at;
                if wake_at.take_if(|at| *at <= next).is_some() {
                    self.unflushed.insert(host);
                }
            }
        }
    }

    /// Steps in all that is due and flushes, until neither leads to more.
    fn finish_moment(&mut self) {
        let now = self.moment();
        loop {
            if let Some(entry) = (self.agenda.first_entry()).filter(|entry| entry.key().0 <= now) {
                match entry.remove() {
                    (host, Due::Event(event)) => self.step(host, event),
                    (host, Due::Job(job, cost)) => {
                        let outcome = self.hosts[host.index()].run(job);
                        self.step(host, Event::Done(outcome, cost));
                    }
                    (host, Due::Write) => self.end_write(host),
                }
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

    pub(crate) fn put_off(&mut self, host: NodeId, wait: Time, due: Due) {
        let place = (self.moment() + wait.into(), self.next_serial());
        self.agenda.insert(place, (host, due));
    }

    /// Steps an event into the replica of `host`, if that runs. The batch ends with the moment.
    pub fn step(&mut self, host: NodeId, event: Event) {
        let (now, state) = (self.moment(), &mut self.hosts[host.index()]);
        if !state.session.is_up {
            return;
        } else if state.session.told.replace(now) != Some(now) {
            let (monotonic, wall_ms) = (
                Micros(now.0),
                state.first_date_ms.saturating_add(now.0 / 1000),
            );
            self.step(host, Event::Time { monotonic, wall_ms });
            return self.step(host, event);
        }
        self.unflushed.insert(host);
        let mut actions = std::mem::take(&mut self.actions);
        let state = &mut self.hosts[host.index()];
        (state.replica).step_through(event, &mut actions, &mut |machine, mut event, actions| {
            let is_first = !std::mem::replace(&mut state.session.has_stepped, true);
            if let epochs::Event::Time(_) = event {
                state.conduct.advanced(now);
                // A replica counts on its first step to start the machine, so that one cannot be left out.
                match (self.options.clock, is_first) {
                    (true, _) => {}
                    (false, true) => event = epochs::Event::Date(state.first_date_ms),
                    (false, false) => return,
                }
            }
            let is_tick = matches!(event, epochs::Event::Tick);
            self.observer.event(host, &event);
            state.conduct.step(machine, event, actions);
            if is_tick {
                self.observer.ticked(host, machine);
            }
        });
        for action in actions.drain(..) {
            if self.hosts[host.index()].session.blows_fuse() {
                self.crash(host);
                break;
            }
            self.carry_out(host, action);
        }
        self.actions = actions;
    }

    fn carry_out(&mut self, host: NodeId, action: Action) {
        self.observer.action(host, &action);
        let (now, state) = (self.moment(), &mut self.hosts[host.index()]);
        match action {
            Action::Persist(writes) => {
                state.session.writes = Some(writes);
                let takes = Time(self.rng.u64(..=self.options.longest_write.0));
                self.put_off(host, takes, Due::Write);
            }
            Action::Send(to, packet) => self.send(host, &to, packet),
            Action::Peers(peers) => self.set_peers(host, *peers),
            Action::Work(job) => {
                let takes = Time(self.rng.u64(..=self.options.longest_job.0));
                self.put_off(host, takes, Due::Job(job, takes.into()));
            }
            Action::WakeAt(at) => state.session.wake_at = Some(Moment(at.0).max(now.next())),
            Action::Reply(id, Reply::Submitted(Ok(()))) => state.session.last_taken = Some(id),
            Action::Note(Note::Status(_)) => self.measure_links(host),
            Action::Commit(_) | Action::Reply(..) | Action::Note(_) => {}
        }
    }

    /// Ends a batch with `event`, and has the disk finish at once. Tells whether the host has lived to see that.
    pub(crate) fn step_durably(&mut self, host: NodeId, event: Event) -> bool {
        self.step(host, event);
        self.step(host, Event::Flush);
        while self.hosts[host.index()].session.writes.is_some() {
            (self.agenda).retain(|_, (other, due)| *other != host || !matches!(due, Due::Write));
            self.end_write(host);
        }
        self.is_up(host)
    }

    fn end_write(&mut self, host: NodeId) {
        let writes = self.hosts[host.index()].session.writes.take();
        for write in writes.into_iter().flatten() {
            if self.hosts[host.index()].session.blows_fuse() {
                return self.crash(host);
            }
            self.store(host, write);
        }
        let disk = &self.hosts[host.index()].disk;
        let is_long = disk.records_since_snapshot >= self.options.snapshot_every_records;
        self.step(host, Event::Persisted);
        if is_long {
            self.step(host, Event::Compact);
        }
    }

    pub(crate) fn store(&mut self, host: NodeId, write: Write) {
        self.observer.durable(host, &write);
        let state = &mut self.hosts[host.index()];
        let disk = &mut state.disk;
        match write {
            Write::Record(record) => {
                if let Some(commit) = disk.append(record) {
                    self.observer.committed(host, commit);
                }
            }
            Write::Snapshot(records) => {
                disk.compact(records, self.options.commits_kept.max(1));
                if let Some(oldest) = disk.commits.first() {
                    self.observer.pruned(host, oldest.index());
                }
            }
            // The disk finds its commits in the log, and only the observer reads what is returned.
            Write::Commit(_) | Write::Returned(_) | Write::Forwarded(_) => {}
            Write::Handover(handover) => {
                let added = state.lineage.add(*handover);
                added.expect("a replica stores handovers in order, and of one history");
            }
        }
    }
}
