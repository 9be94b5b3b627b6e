//! Old logs that are started with no flag, and quorums that are lost for good.

use std::time::Duration;

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::epochs::{RecoveryPlan, Standing};
use kith_core::trust::{Formula, Trust};

use crate::Violation;
use crate::run::{Outcome, Run};

fn refused(error: impl ToString) -> Violation {
    Violation::new("recovery", error.to_string())
}

impl Run<'_> {
    pub(crate) fn roll_back(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, old, backup)) = self.outdate_backup(rng)? else {
            return Ok(false);
        };
        self.lose(old, rng)?;
        self.renew(&name, backup, false)
    }

    pub(crate) fn start_twin(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, original, twin)) = self.outdate_backup(rng)? else {
            return Ok(false);
        };
        self.absent.remove(&name);
        self.outlast(original, twin)
    }

    pub(crate) fn join_twice(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.finish()?;
        let Some(first) = rng
            .choice(self.live_hosts())
            .filter(|_| self.live().len() > 1)
        else {
            return Ok(false);
        };
        let second = self.copy(first, false);
        self.outlast(first, second)
    }

    fn outlast(&mut self, original: NodeId, twin: NodeId) -> Outcome<bool> {
        self.switch_on(twin, false)?;
        let end = self.world.moment() + Duration::from_secs(3);
        self.until("the twin knows that it is displaced", |run| {
            run.world.moment() > end && run.cast().host(twin).standing == Some(Standing::Displaced)
        })?;
        let is_displaced = self.cast().host(original).standing == Some(Standing::Displaced);
        self.switch_off(twin);
        self.cast_mut().hosts[twin.index()].is_lost = true;
        self.expect(!is_displaced, "a twin has taken the seat")
    }

    /// A backup against which the others have proof. It ends the storm, since no rule can find an old
    /// log while no witness is heard.
    fn outdate_backup(&mut self, rng: &mut Rng) -> Outcome<Option<(String, NodeId, NodeId)>> {
        let Some((name, host)) = self.excuse_someone(rng)? else {
            return Ok(None);
        };
        let backup = self.back_up(host, rng)?;
        self.commits_again()?;
        self.settle()?;
        self.submit(host);
        self.finish()?;
        Ok(Some((name, host, backup)))
    }

    /// The voter that is furthest survives, since no plan keeps what only lost nodes have seen.
    pub(crate) fn lose_quorums(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.settle()?;
        let mut survivors = self.live_hosts();
        survivors.iter().for_each(|&host| self.offer(host));
        self.pause(rng.u64(..8))?;
        let hosts = self.cast().hosts_that_are_on();
        let correct = Vec::from_iter(hosts.filter(|&host| self.cast().is_correct(host)));
        correct.iter().for_each(|&host| self.world.crash(host));
        let head = |host: NodeId| self.world.commits(host).last().map(|last| last.index());
        rng.shuffle(&mut survivors);
        survivors.sort_by_key(|&host| std::cmp::Reverse(head(host)));
        let knows_all = |&furthest: &NodeId| {
            self.world.lineage(furthest).latest() == self.latest()
                && self.world.hosts().all(|host| head(host) <= head(furthest))
        };
        let is_done = self.absent.is_empty() && survivors.first().is_some_and(knows_all);
        if is_done {
            survivors.truncate(rng.usize(1..=survivors.len()));
            let plan = self.plan_recovery(&survivors, rng)?;
            for &host in &correct {
                let seat = self.latest().trust().find(self.cast().name(host));
                if survivors.contains(&host)
                    || (seat.is_none() && self.cast().is_promised(self.cast().name(host)))
                {
                    self.world.accept(host, &plan).map_err(refused)?;
                } else {
                    self.switch_off(host);
                    self.cast_mut().hosts[host.index()].is_lost = true;
                }
            }
        }
        let number = self.latest().number() + u64::from(is_done);
        for host in correct {
            if self.cast().host(host).is_on {
                self.switch_on(host, false)?;
                self.pause(rng.u64(..10))?;
            }
        }
        self.until("the forced epoch has opened", |run| {
            run.latest().number() >= number
        })?;
        self.commits_again().map(|()| is_done)
    }

    fn plan_recovery(&mut self, survivors: &[NodeId], rng: &mut Rng) -> Outcome<RecoveryPlan> {
        let mut reports = Vec::new();
        for &host in survivors {
            reports.push(self.world.freeze(host).map_err(refused)?);
            let nonce = self.world.machine(host).setup().nonce;
            self.cast_mut().hosts[host.index()].nonces.insert(nonce);
        }
        let names = Vec::from_iter(survivors.iter().map(|&host| self.cast().name(host)));
        self.tell(format!("Only {} survive.", names.join(" ")));
        let (names, size) = (
            survivors.iter().map(|&host| self.cast().name(host)),
            survivors.len(),
        );
        let formula = Formula::of(rng.usize(size / 2 + 1..=size), (0..size as u16).map(NodeId));
        let formula = formula.map_err(refused)?;
        let trust = Trust::new(names.map(|name| (name, formula.clone()))).map_err(refused)?;
        let destroyed = Vec::from_iter(self.cast().owners.values().cloned());
        RecoveryPlan::new(&trust.admit().map_err(refused)?, &reports, &destroyed).map_err(refused)
    }
}
