//! The passing of time in a run: storms, load, and what operators do without being asked.

use std::time::Duration;

use fastrand::Rng;
use kith_core::epochs::{Epoch, Standing, Wish};
use kith_core::replica::{Command, Event};
use kith_core::{Bytes, CommitIndex, Digest, NodeId};
use kith_memory::Time;
use kith_memory::epochs::{Cluster, Conduct};
use kith_memory::network::Network;

use super::cast::Names;
use super::links::Links;
use super::watcher::Watcher;
use super::{Cast, Fault, Report, Scenario};
use crate::adversary::{Hostile, pick};
use crate::invariants::across::passes::{PATIENCE_DELAYS, describe, stalled};
use crate::{Behaviour, NetworkKind, Violation};

const SHORTEST_TRANSACTION: u8 = 8;

pub(super) type Outcome<T = ()> = Result<T, Violation>;

/// Makes the conduct of a correct host, from its node's name.
pub(super) type MakeConduct<'a> = &'a dyn Fn(&str) -> Box<dyn Conduct>;

/// What an operator has yet to tell a host.
#[derive(Clone)]
pub(super) enum Order {
    Wish(Wish),
    Withdraw(Digest),
}

pub(super) struct Run<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) conduct: MakeConduct<'a>,
    pub(super) world: Cluster<Links, Watcher>,
    pub(super) rng: Rng,
    /// Each waits until its host runs, and has reached the epoch with this number.
    pub(super) orders: Vec<(NodeId, u64, Order)>,
    /// The nodes that are off, or do not vote, for now.
    pub(super) absent: Names,
    /// Those whose operator may have missed a change, and consents to whatever formula it finds.
    pub(super) obliging: Names,
    pub(super) newcomers: u32,
    /// At most one voter lacks the early commits, so that others can always get them.
    pub(super) has_late_voter: bool,
    calm_from: Time,
    next_shift: Time,
    transactions_left: usize,
}

impl<'a> Run<'a> {
    pub(super) fn new(
        scenario: &'a Scenario,
        conduct: MakeConduct<'a>,
        world: Cluster<Links, Watcher>,
        rng: Rng,
    ) -> Self {
        Self {
            scenario,
            conduct,
            world,
            rng,
            orders: Vec::new(),
            absent: Names::new(),
            obliging: Names::new(),
            newcomers: 0,
            has_late_voter: false,
            calm_from: Time(0),
            next_shift: Time(0),
            transactions_left: 0,
        }
    }

    pub(super) fn cast(&self) -> &Cast {
        &self.world.observer().cast
    }

    pub(super) fn cast_mut(&mut self) -> &mut Cast {
        &mut self.world.observer_mut().cast
    }

    pub(super) fn latest(&self) -> &Epoch {
        self.cast().latest()
    }

    pub(super) fn count(&mut self, case: &'static str, has_occurred: bool) {
        self.world.observer_mut().cases.count(case, has_occurred);
    }

    pub(super) fn tell(&mut self, line: String) {
        self.world.observer_mut().tell(line);
    }

    /// Starts a storm of some length, and a new load.
    pub(super) fn stir_up(&mut self) {
        self.calm_from = self.world.now() + Time::delays(self.rng.u64(..300));
        self.transactions_left = self.scenario.transactions;
    }

    pub(super) fn order(&mut self, host: NodeId, order: Order) {
        self.orders.push((host, self.latest().number(), order));
    }

    pub(super) fn switch_off(&mut self, host: NodeId) {
        self.cast_mut().hosts[host.index()].is_on = false;
        self.orders.retain(|order| order.0 != host);
        self.world.crash(host);
    }

    pub(super) fn switch_on(&mut self, host: NodeId, rejoins: bool) -> Outcome {
        let part = &mut self.cast_mut().hosts[host.index()];
        (part.is_on, part.rejoins) = (true, rejoins);
        let started = if rejoins {
            self.world.rejoin(host)
        } else {
            self.world.restart(host)
        };
        started.map_err(|error| Violation {
            invariant: "recovery",
            detail: format!("{}: {error}", self.cast().name(host)),
        })
    }

    pub(super) fn pause(&mut self, delays: u64) -> Outcome {
        (0..delays).try_for_each(|_| self.advance())
    }

    /// Runs until `is_met`, which it asks every few delays.
    pub(super) fn until(
        &mut self,
        awaited: &str,
        mut is_met: impl FnMut(&mut Self) -> bool,
    ) -> Outcome {
        let deadline = self.world.now().max(self.calm_from) + Time::delays(PATIENCE_DELAYS);
        while !is_met(self) {
            if self.world.now() > deadline {
                return Err(stalled(awaited, self.machines()));
            }
            self.pause(3)?;
        }
        Ok(())
    }

    fn machines(&self) -> impl Iterator<Item = (&str, &kith_core::epochs::Epochs)> {
        self.cast()
            .hosts_that_are_on()
            .map(|host| (self.cast().name(host), self.world.machine(host)))
    }

    /// Waits until each node that can has reached the latest epoch, and votes there or knows why not.
    pub(super) fn settle(&mut self) -> Outcome {
        self.until("all have crossed", |run| run.is_settled())
    }

    fn is_settled(&self) -> bool {
        let (cast, latest) = (self.cast(), self.latest());
        cast.promised_hosts().all(|host| {
            let part = cast.host(host);
            let may_hold_out = self.absent.contains(&part.name);
            let is_at_ease = match part.standing {
                Some(
                    Standing::Voter | Standing::Follower | Standing::Left | Standing::Displaced,
                ) => true,
                Some(Standing::Unapproved) => may_hold_out,
                _ => false,
            };
            self.world.is_up(host) && part.epoch == latest.number() && is_at_ease
        })
    }

    /// Once the network is timely and its correct nodes are up, it must take a transaction and commit.
    pub(super) fn commits_again(&mut self) -> Outcome {
        (self.calm_from, self.transactions_left) = (self.world.now(), 0);
        let (before, first_id) = (self.last_commit(), self.world.next_serial());
        let is_taken = |run: &Self| run.world.observer().last_taken > first_id;
        let goes_on = self.until("the network commits again", |run| {
            for host in run.live_hosts() {
                if !is_taken(run) {
                    // An epoch that is about to begin must not return it as too large.
                    run.submit_within(host, SHORTEST_TRANSACTION);
                }
            }
            is_taken(run) && run.last_commit() > before
        });
        goes_on.map_err(
            |violation| match self.world.observer().invariants.violation {
                Some(_) => violation,
                None => Violation {
                    invariant: "commits again",
                    ..violation
                },
            },
        )
    }

    /// Each voter that is promised anything must get one more transaction committed everywhere, and
    /// each node must prove all its commits.
    pub(super) fn finish(&mut self) -> Outcome {
        self.commits_again()?;
        self.settle()?;
        for host in self.live_hosts() {
            self.submit(host);
        }
        // A flood makes commits for ever, so nobody need have the very last. They are owed up to
        // the one that holds the last transaction.
        let floods = |fault: &_| matches!(fault, Fault::Orders(Behaviour::Flood, _));
        if self.cast().faulty.values().any(floods) {
            self.cast_mut().owed_until = Some(CommitIndex(0));
            self.come_to_rest()?;
            self.cast_mut().owed_until = self.last_commit().map(CommitIndex::next);
        }
        self.come_to_rest()
    }

    /// The furthest of a node that is promised anything.
    fn last_commit(&self) -> Option<CommitIndex> {
        let last = |host| Some(self.world.commits(host).last()?.index());
        self.cast().promised_hosts().filter_map(last).max()
    }

    fn come_to_rest(&mut self) -> Outcome {
        let outstanding = |run: &Self| run.world.observer().invariants.outstanding(run.cast());
        let has_wishes = |run: &Self, host| !run.world.machine(host).status().wishes.is_empty();
        let rested = self.until("no wish is left", |run| {
            for host in Vec::from_iter(run.cast().promised_hosts()) {
                run.ask_for_proofs(host);
            }
            run.is_settled()
                && outstanding(run).is_none()
                && !run
                    .live_hosts()
                    .into_iter()
                    .any(|host| has_wishes(run, host))
        });
        rested.map_err(|violation| match outstanding(self) {
            Some(mut open) if self.world.observer().invariants.violation.is_none() => {
                open.detail += &describe(self.machines());
                open
            }
            _ => violation,
        })
    }

    pub(super) fn report(self, violation: Option<Violation>) -> Report {
        let (epochs, watcher) = (self.latest().number(), self.world.observer());
        Report {
            violation,
            epochs,
            cases: watcher.cases.clone(),
            story: watcher.story.clone(),
        }
    }

    /// One delay.
    fn advance(&mut self) -> Outcome {
        let stirred = std::mem::take(&mut self.world.observer_mut().stirred);
        self.leak();
        self.rage(&stirred)?;
        self.load(&stirred);
        self.pass_on_orders();
        self.tend();
        self.world.run_until(self.world.now() + Time::DELAY);
        self.world
            .observer()
            .invariants
            .violation
            .clone()
            .map_or(Ok(()), Err)
    }

    /// Tells the hostile network what it could work out from the messages.
    fn leak(&mut self) {
        let revealed = std::mem::take(&mut self.world.observer_mut().revealed);
        if self.scenario.network != NetworkKind::Hostile {
            return;
        }
        let latest = self.latest().number();
        for number in self.world.network_mut().sieges.len() as u64..=latest {
            let (epoch, correct) = (
                self.cast().epoch(number).clone(),
                self.cast().roles(number).correct,
            );
            let siege = Hostile::new(
                epoch.config().clone(),
                epoch.trust().nodes().difference(&correct),
                self.rng.u64(..),
            );
            self.world.network_mut().sieges.push((epoch, siege));
        }
        let machines = self
            .machines()
            .map(|(_, machine)| machine)
            .filter(|machine| machine.epoch().number() == latest);
        let roster = machines
            .filter_map(|machine| machine.orderer()?.roster())
            .max_by_key(|roster| roster.round())
            .cloned();
        let sieges = &mut self.world.network_mut().sieges;
        if let Some(roster) = roster {
            sieges[latest as usize].1.learn(roster);
        }
        for (epoch, wave, leader) in revealed {
            sieges[epoch as usize].1.reveal(wave, leader);
        }
    }

    fn rage(&mut self, stirred: &[NodeId]) -> Outcome {
        let now = self.world.now();
        let is_raging = now < self.calm_from;
        if !is_raging {
            self.world.network_mut().heal();
        } else if now >= self.next_shift {
            self.next_shift = now + self.world.network_mut().shift();
        }
        let is_power_cut = is_raging && self.rng.u8(..) == 0;
        let correct = self
            .cast()
            .hosts_that_are_on()
            .filter(|&host| self.cast().is_correct(host));
        for host in Vec::from_iter(correct.filter(|_| self.scenario.restarts)) {
            let is_in_change = stirred.contains(&host) && self.rng.u8(..8) == 0;
            if !self.world.is_up(host) {
                if self.rng.u8(..12) == 0 {
                    self.switch_on(host, self.cast().host(host).rejoins)?;
                }
            } else if is_in_change || is_power_cut || (is_raging && self.rng.u16(..400) == 0) {
                self.count("restarts_in_a_change", is_in_change);
                self.world
                    .crash_after_actions(host, self.rng.u8(..60).into());
            }
        }
        Ok(())
    }

    fn load(&mut self, stirred: &[NodeId]) {
        if self.transactions_left > 0 && self.rng.u8(..8) == 0 {
            self.transactions_left -= 1;
            let hosts = Vec::from_iter(self.cast().hosts_that_are_on());
            if let Some(host) = self.rng.choice(hosts) {
                self.offer(host);
                if self.rng.u8(..64) == 0 {
                    self.ask_for_proofs(host);
                }
            }
        }
        for &host in stirred {
            if self.scenario.transactions > 0 && self.rng.bool() {
                self.offer(host);
            }
        }
    }

    /// Submits a transaction, and has the disk store it at once.
    pub(super) fn submit(&mut self, host: NodeId) {
        self.submit_within(host, u8::MAX);
    }

    fn submit_within(&mut self, host: NodeId, max_bytes: u8) {
        let transaction = self.draw_transaction(host, max_bytes);
        if self.cast().is_correct(host) {
            self.world.submit(host, transaction);
        }
    }

    /// Submits one or two transactions for a client that does not wait for the reply.
    pub(super) fn offer(&mut self, host: NodeId) {
        let count = pick(&mut self.rng, &[1, 1, 1, 2]);
        let submission = Event::Submit {
            id: self.world.next_serial(),
            transactions: (0..count)
                .map(|_| self.draw_transaction(host, u8::MAX))
                .collect(),
            patience: pick(&mut self.rng, &[Some(0), Some(1), None]).map(Duration::from_secs),
        };
        if self.cast().is_correct(host) {
            self.world.step(host, submission);
        }
    }

    /// No two are alike, even after a faulty node has flipped a bit.
    fn draw_transaction(&mut self, host: NodeId, max_bytes: u8) -> Bytes {
        let mut bytes = Digest::of(&self.world.next_serial().to_le_bytes())
            .0
            .to_vec();
        bytes.truncate(self.rng.u8(SHORTEST_TRANSACTION..=32).min(max_bytes).into());
        let transaction = Bytes::from(bytes);
        if self
            .cast()
            .host(host)
            .standing
            .is_none_or(|standing| standing == Standing::Follower)
        {
            self.cast_mut().forwarded.insert(transaction.clone());
        }
        transaction
    }

    fn ask_for_proofs(&mut self, host: NodeId) {
        if self.cast().host(host).open_proofs > 0 {
            return;
        }
        for index in self
            .world
            .observer()
            .invariants
            .provable
            .wanted(self.cast(), host)
        {
            self.cast_mut().hosts[host.index()].open_proofs += 1;
            let (id, from_epoch) = (self.world.next_serial(), 0);
            self.world.step(
                host,
                Event::Command(id, Command::Prove { index, from_epoch }),
            );
        }
    }

    fn pass_on_orders(&mut self) {
        let mut waiting = Vec::<(NodeId, u64, Order)>::new();
        for (host, epoch, order) in std::mem::take(&mut self.orders) {
            let is_next = waiting.iter().all(|(other, ..)| *other != host);
            let is_told = is_next
                && self.cast().host(host).epoch >= epoch
                && self.rng.u8(..4) == 0
                && match &order {
                    Order::Wish(wish) => self.world.wish(host, wish.clone()),
                    Order::Withdraw(id) => self.world.withdraw(host, *id),
                };
            if !is_told {
                waiting.push((host, epoch, order));
            }
        }
        self.orders = waiting;
    }

    /// Stops a node that says it may, and consents for one that asks for it.
    fn tend(&mut self) {
        for host in Vec::from_iter(self.cast().hosts_that_are_on()) {
            let part = self.cast().host(host);
            let obliges = self.obliging.contains(&part.name) && !self.absent.contains(&part.name);
            match part.standing.filter(|_| self.world.is_up(host)) {
                // One in four stays on as a follower.
                Some(Standing::Left)
                    if !(self.scenario.seed ^ u64::from(host.0)).is_multiple_of(4) =>
                {
                    self.switch_off(host)
                }
                Some(Standing::Unapproved) if obliges => {
                    let epoch = self.world.machine(host).epoch();
                    let formula = epoch
                        .trust()
                        .find(&part.name)
                        .and_then(|node| epoch.formula(node))
                        .cloned();
                    let has_consented = formula
                        .is_some_and(|formula| self.world.wish(host, Wish::Consent(formula)));
                    self.count("late_consents", has_consented);
                }
                _ => {}
            }
        }
    }
}
