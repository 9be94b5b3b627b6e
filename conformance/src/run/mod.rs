//! The passing of time in a run: storms, load, and what operators do without being asked.

mod cast;
mod finish;
mod found;
mod links;
mod load;
mod watcher;

use std::time::Duration;

use fastrand::Rng;
use kith_core::epochs::{ChangeRequest, Epoch, Epochs, Standing};
use kith_core::replica::Event;
use kith_core::{Bytes, Digest, NodeId, NodeSet};
use kith_memory::{Cluster, Conduct, Moment, Time};

pub(crate) use self::cast::{Cast, Names, Roles};
pub use self::links::Links;
use self::load::Load;
pub use self::watcher::Watcher;
use crate::adversary::{Hostile, Siege, Starving, pick};
use crate::invariants::passes::{PATIENCE_DELAYS, describe};
use crate::{NetworkKind, Scenario, Violation};

/// The run's own transactions have at least this many bytes. Shorter ones may be committed twice.
pub const SHORTEST_TRANSACTION: u8 = 8;
/// The right date at the start of a run: the beginning of 2025.
pub(crate) const START_DATE_MS: u64 = 1_735_689_600_000;
pub(crate) const DAY_MS: i64 = 86_400_000;

pub(crate) type Outcome<T = ()> = Result<T, Violation>;

/// Makes the conduct of a correct host, from its node's name.
pub(crate) type MakeConduct<'a> = &'a dyn Fn(&str) -> Box<dyn Conduct>;

/// What an operator has yet to tell a host.
#[derive(Clone)]
pub(crate) enum Order {
    Wish(ChangeRequest),
    Withdraw(Digest),
}

/// A [`Scenario`] under way, for a test that takes its own steps under all the invariants.
pub struct Run<'a> {
    pub(crate) scenario: &'a Scenario,
    pub(crate) conduct: MakeConduct<'a>,
    /// The hosts. Start them through the run, so that the invariants know who they are.
    pub world: Cluster<Links, Watcher>,
    pub(crate) rng: Rng,
    /// Each waits until its host runs, and has reached the epoch with this number.
    pub(crate) orders: Vec<(NodeId, u64, Order)>,
    /// The nodes that are off, or do not vote, for now.
    pub(crate) absent: Names,
    /// Those whose operator may have missed a change, and consents to whatever formula it finds.
    pub(crate) obliging: Names,
    pub(crate) newcomers: u32,
    /// At most one voter lacks the early commits, so that others can always get them.
    pub(crate) has_late_voter: bool,
    /// The unit in which it lets time pass.
    delay: Duration,
    /// The correct hosts that stay cut off when the hostile network heals.
    abandoned: NodeSet,
    calm_from: Time,
    next_shift: Time,
    transactions_left: usize,
}

impl Run<'_> {
    pub(crate) fn cast(&self) -> &Cast {
        &self.world.observer().cast
    }

    pub(crate) fn cast_mut(&mut self) -> &mut Cast {
        &mut self.world.observer_mut().cast
    }

    pub(crate) fn latest(&self) -> &Epoch {
        self.cast().latest()
    }

    pub(crate) fn count(&mut self, case: &'static str, has_occurred: bool) {
        self.world.observer_mut().count(case, has_occurred);
    }

    pub(crate) fn tell(&mut self, line: String) {
        self.world.observer_mut().tell(line);
    }

    /// Starts a storm of some length, and a new load.
    pub(crate) fn stir_up(&mut self) {
        self.calm_from = self.world.now() + Time::delays(self.rng.u64(..300));
        self.transactions_left = self.scenario.transactions;
    }

    pub(crate) fn order(&mut self, host: NodeId, order: Order) {
        self.orders.push((host, self.latest().number(), order));
    }

    /// Stops a host, of which nothing more is then expected.
    pub fn switch_off(&mut self, host: NodeId) {
        self.cast_mut().hosts[host.index()].is_on = false;
        self.orders.retain(|order| order.0 != host);
        self.world.crash(host);
    }

    /// Starts a host from its disk, with or without a rejoin.
    pub fn switch_on(&mut self, host: NodeId, rejoins: bool) -> Outcome {
        let part = &mut self.cast_mut().hosts[host.index()];
        (part.is_on, part.rejoins) = (true, rejoins);
        let started = if rejoins {
            self.world.rejoin(host)
        } else {
            self.world.restart(host)
        };
        self.count("restarts", true);
        let name = self.cast().name(host);
        started.map_err(|error| Violation::new("recovery", format!("{name}: {error}")))
    }

    /// Lets this many message delays pass, unless an invariant breaks first.
    pub fn pause(&mut self, delays: u64) -> Outcome {
        (0..delays).try_for_each(|_| self.advance())
    }

    /// Runs until `is_met`, which it asks every few delays.
    pub(crate) fn until(
        &mut self,
        awaited: &str,
        is_met: impl FnMut(&mut Self) -> bool,
    ) -> Outcome {
        self.demand("changes pass", awaited, is_met)
    }

    /// The same, with the invariant that a stall breaks.
    fn demand(
        &mut self,
        invariant: &'static str,
        awaited: &str,
        mut is_met: impl FnMut(&mut Self) -> bool,
    ) -> Outcome {
        let start = self.world.moment().max(self.calm_from.into());
        while !is_met(self) {
            let moved_at = start.max(self.world.observer().load.last_delivery);
            if self.world.moment() > moved_at + self.delay.saturating_mul(PATIENCE_DELAYS) {
                let detail = format!(
                    "it waits in vain until {awaited}{}",
                    describe(self.machines())
                );
                return Err(Violation::new(invariant, detail));
            }
            self.pause(3)?;
        }
        Ok(())
    }

    fn machines(&self) -> impl Iterator<Item = (&str, &Epochs)> {
        (self.cast().hosts_that_are_on())
            .map(|host| (self.cast().name(host), self.world.machine(host)))
    }

    /// One delay.
    fn advance(&mut self) -> Outcome {
        let stirred = std::mem::take(&mut self.world.observer_mut().stirred);
        self.leak();
        self.rage(&stirred)?;
        self.load(&stirred);
        self.pass_on_orders();
        self.tend()?;
        let end = self.world.moment() + self.delay;
        while self.world.moment() < end {
            let next = [self.submit_due(), self.apply_outages()]
                .into_iter()
                .flatten();
            self.world.run_until(next.fold(end, Moment::min));
        }
        let violation = &self.world.observer().invariants.violation;
        violation.clone().map_or(Ok(()), Err)
    }

    /// Submits what is due of the steady load. Where delays are fixed, it returns when more will be.
    /// Otherwise that waits for the next delay.
    fn submit_due(&mut self) -> Option<Moment> {
        let now = self.world.moment();
        for (host, transactions) in self.world.observer_mut().load.offer(now, &mut self.rng) {
            // It would take them later, and they are offered anew at once.
            let standing = self.cast().host(host).standing;
            if !standing.map_or(now > Moment(0), |it| it == Standing::Checking) {
                self.world.submit_all(host, transactions);
            }
        }
        let is_fixed = self.scenario.round_trips.is_some()
            || matches!(
                self.scenario.network,
                NetworkKind::Lockstep | NetworkKind::Starving
            );
        let next = self.world.observer().load.dues().next();
        next.filter(|&due| is_fixed && due > now)
    }

    /// Cuts and heals links as the outages have it now, and returns when that next changes.
    fn apply_outages(&mut self) -> Option<Moment> {
        let (now, outages) = (self.world.moment(), self.scenario.outages.iter());
        let current = outages
            .clone()
            .filter(|outage| (outage.from..outage.until).contains(&now));
        let cut_off: NodeSet = current.map(|outage| outage.node).collect();
        let before = std::mem::replace(&mut self.world.network_mut().cut_off, cut_off.clone());
        for host in before.difference(&cut_off).iter() {
            self.world.reconnect(host);
        }
        let changes = outages.flat_map(|outage| [outage.from, outage.until]);
        changes.filter(|&moment| moment > now).min()
    }

    /// Tells an adversarial network what it could work out from the messages.
    fn leak(&mut self) {
        let revealed = std::mem::take(&mut self.world.observer_mut().revealed);
        let is_hostile = self.scenario.runs_on(NetworkKind::Hostile);
        if !is_hostile && !self.scenario.runs_on(NetworkKind::Starving) {
            return;
        }
        let latest = self.latest().number();
        for number in self.world.network_mut().sieges.len() as u64..=latest {
            let cast = &self.world.observer().cast;
            let (epoch, members) = (
                cast.epoch(number).clone(),
                cast.roles(number).members.clone(),
            );
            let faulty = cast
                .faulty
                .keys()
                .filter_map(|name| epoch.trust().find(name));
            let siege: Box<dyn Siege> = match (epoch.config().clone(), is_hostile) {
                (config, true) => {
                    Box::new(Hostile::new(config, faulty.collect(), self.rng.u64(..)))
                }
                (config, false) => Box::new(Starving::new(config, members)),
            };
            self.world.network_mut().sieges.push((epoch, siege));
        }
        let rosters = (self.machines())
            .filter(|(_, machine)| machine.epoch().number() == latest)
            .filter_map(|(_, machine)| machine.orderer()?.roster());
        let roster = rosters.max_by_key(|roster| roster.round()).cloned();
        let sieges = &mut self.world.network_mut().sieges;
        if let Some(roster) = roster {
            sieges[latest as usize].1.learn(&roster);
        }
        for (epoch, wave, leader) in revealed {
            sieges[epoch as usize].1.reveal(wave, leader);
        }
    }

    fn rage(&mut self, stirred: &[NodeId]) -> Outcome {
        let now = self.world.now();
        let is_raging = now < self.calm_from;
        if !is_raging {
            self.world.network_mut().heal(&self.abandoned);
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
            } else if self.is_supplanted(host) {
                // Each restart could ask for the seat again, and the step would never end.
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
    pub(crate) fn submit(&mut self, host: NodeId) {
        self.submit_within(host, u8::MAX);
    }

    /// The same with at most so many bytes. A faulty host gets none.
    pub fn submit_within(&mut self, host: NodeId, max_bytes: u8) {
        let transaction = self.draw_transaction(host, max_bytes);
        if self.cast().is_correct(host) {
            self.world.submit(host, transaction);
        }
    }

    /// Submits one or two transactions for a client that does not wait for the reply.
    pub(crate) fn offer(&mut self, host: NodeId) {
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
        let digest = Digest::of(&self.world.next_serial().to_le_bytes());
        let length = self.rng.u8(SHORTEST_TRANSACTION..=32).min(max_bytes);
        let transaction = Bytes::copy_from_slice(&digest.0[..length.into()]);
        let standing = self.cast().host(host).standing;
        if standing.is_none_or(|standing| standing == Standing::Follower) {
            self.cast_mut().forwarded.insert(transaction.clone());
        }
        transaction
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

    fn is_supplanted(&self, host: NodeId) -> bool {
        self.host_of(self.cast().name(host)) != Some(host)
    }

    /// Stops a node that says it may, restarts one whose twin has stopped, and consents for one that asks for it.
    fn tend(&mut self) -> Outcome {
        for host in Vec::from_iter(self.cast().hosts_that_are_on()) {
            // A peer keeps one connection for each key, so two copies keep throwing each other out.
            if self.is_supplanted(host) && self.rng.u8(..8) == 0 {
                self.world.reconnect(host);
            }
            let part = self.cast().host(host);
            let is_only_copy = part.standing == Some(Standing::Displaced)
                && (self.cast().hosts_that_are_on())
                    .all(|other| other == host || self.cast().name(other) != part.name);
            let obliges = self.obliging.contains(&part.name) && !self.absent.contains(&part.name);
            match part.standing.filter(|_| self.world.is_up(host)) {
                // One in four stays on as a follower.
                Some(Standing::Left)
                    if !(self.scenario.seed ^ u64::from(host.0)).is_multiple_of(4) =>
                {
                    self.switch_off(host)
                }
                Some(Standing::Displaced) if is_only_copy && self.cast().is_correct(host) => {
                    self.switch_on(host, false)?;
                }
                Some(Standing::Unapproved) if obliges => {
                    let epoch = self.world.machine(host).epoch();
                    let formula = epoch
                        .trust()
                        .find(&part.name)
                        .and_then(|node| epoch.formula(node))
                        .cloned();
                    let has_consented = formula.is_some_and(|formula| {
                        self.world.wish(host, ChangeRequest::Consent(formula))
                    });
                    self.count("late_consents", has_consented);
                }
                _ => {}
            }
        }
        Ok(())
    }
}
