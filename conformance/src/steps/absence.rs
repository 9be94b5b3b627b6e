//! Nodes that are off, do not consent, or lose their logs.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::epochs::Standing;

use super::Step;
use crate::adversary::pick;
use crate::run::{Outcome, Run};

/// What the others may do while a node is away.
const MEANWHILE: &[Step] = &[
    Step::Replace,
    Step::Replace,
    Step::Replace,
    Step::OwnKey,
    Step::OwnAddress,
    Step::Settings,
];

impl Run<'_> {
    pub(crate) fn hold_out(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, _)) = self.excuse_someone(rng)? else {
            return Ok(false);
        };
        let is_done = self.amend_nodes(rng.usize(..2), false, &[], rng)?;
        if rng.u8(..3) == 0 {
            self.change_address(rng)?;
        }
        self.settle()?;
        self.absent.remove(&name);
        Ok(is_done)
    }

    pub(crate) fn go_away(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, host)) = self.excuse_someone(rng)? else {
            return Ok(false);
        };
        let change = rng.bool().then(|| self.ask_for_key(host));
        if let Some(key) = change.as_ref().and_then(|change| change.key) {
            self.deliver_orders()?;
            self.until("the new key is agreed", |run| {
                run.has_agreed_change() || run.latest().holder_of(key).is_some()
            })?;
        }
        self.switch_off(host);
        let before = self.cast().host(host).epoch;
        for _ in 0..rng.u8(2..=if self.scenario.real_coin { 2 } else { 5 }) {
            self.take(pick(rng, MEANWHILE), rng.u64(..))?;
        }
        self.count("long_absences", self.latest().number() >= before + 3);
        self.tell(format!("{name} comes back."));
        self.absent.remove(&name);
        self.switch_on(host, false)?;
        self.settle()?;
        change.map_or(Ok(true), |change| self.await_own(&name, &change))
    }

    pub(crate) fn lose_log(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, old)) = self.excuse_someone(rng)? else {
            return Ok(false);
        };
        self.lose(old, rng)?;
        let new = self.copy(old, false);
        self.renew(&name, new, true)
    }

    pub(crate) fn restore_log(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, old)) = self.excuse_someone(rng)? else {
            return Ok(false);
        };
        let backup = self.back_up(old, rng)?;
        self.settle()?;
        self.lose(old, rng)?;
        self.renew(&name, backup, true)
    }

    pub(crate) fn supplant(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, old)) = self.excuse_someone(rng)? else {
            return Ok(false);
        };
        let new = if rng.bool() {
            self.back_up(old, rng)?
        } else {
            self.copy(old, false)
        };
        self.tell(format!("{name} rejoins beside its old instance."));
        self.switch_on(new, true)?;
        // After a restart, the new one may be the one that yields.
        let epoch = self.latest().number();
        self.until("one instance knows that it is displaced", |run| {
            let has_yielded = |host| run.cast().host(host).standing == Some(Standing::Displaced);
            run.world.is_up(old)
                && (has_yielded(old) || (has_yielded(new) && run.latest().number() > epoch))
        })?;
        self.switch_off(old);
        // One that has yielded without crossing still has its transactions in its log.
        let has_seat = self
            .cast()
            .seat_of(old, self.cast().host(old).epoch)
            .is_some();
        self.cast_mut().hosts[old.index()].is_lost = has_seat;
        self.await_renewal(&name, new)
    }

    /// Once all have crossed, since nobody can be spared from an epoch that needs it to end.
    pub(super) fn excuse_someone(&mut self, rng: &mut Rng) -> Outcome<Option<(String, NodeId)>> {
        self.settle()?;
        let spared = self.spare_someone(rng);
        if let Some((name, _)) = &spared {
            self.obliging.insert(name.clone());
            self.tell(format!("The others can do without {name}."));
        }
        Ok(spared)
    }

    pub(super) fn copy(&mut self, host: NodeId, has_log: bool) -> NodeId {
        let name = self.cast().name(host).to_owned();
        self.enrol(&name, false);
        let copy = if has_log {
            self.world.copy(host)
        } else {
            self.world.copy_without_log(host)
        };
        self.world.set_conduct(copy, (self.conduct)(&name));
        copy
    }

    /// The original runs on for a while, perhaps into another epoch.
    pub(super) fn back_up(&mut self, host: NodeId, rng: &mut Rng) -> Outcome<NodeId> {
        self.submit(host);
        let backup = self.copy(host, true);
        self.pause(rng.u64(..40))?;
        if rng.u8(..3) == 0 {
            self.change_address(rng)?;
        }
        Ok(backup)
    }

    pub(super) fn lose(&mut self, host: NodeId, rng: &mut Rng) -> Outcome {
        self.submit(host);
        self.pause(rng.u64(..6))?;
        self.switch_off(host);
        self.cast_mut().hosts[host.index()].is_lost = true;
        Ok(())
    }

    pub(super) fn renew(&mut self, name: &str, host: NodeId, rejoins: bool) -> Outcome<bool> {
        self.tell(format!("{name} rejoins."));
        self.switch_on(host, rejoins)?;
        self.await_renewal(name, host)
    }

    fn await_renewal(&mut self, name: &str, host: NodeId) -> Outcome<bool> {
        self.until("the node is renewed", |run| {
            run.world.is_up(host)
                && matches!(
                    run.cast().host(host).standing,
                    Some(Standing::Voter | Standing::Unapproved)
                )
        })?;
        self.absent.remove(name);
        Ok(true)
    }
}
