//! Changes that a node makes to its own entry.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::epochs::{Amendment, ChangeRequest, NamedFormula, OwnChange, Validator};
use kith_core::trust::{Formula, Trust};

use super::plan::{TRIES, replace_formula, with_formula};
use crate::invariants::safeguards::weakens;
use crate::run::{Order, Outcome, Run};
use crate::{Cheat, Fault};

/// Longer than an own change has to wait.
pub(crate) const SURELY_DUE_DELAYS: u64 = 150;

impl Run<'_> {
    pub(crate) fn change_formula(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, formula, _)) = (0..TRIES).find_map(|_| self.draw_own_formula(rng)) else {
            return Ok(false);
        };
        let change = self.ask_for_formula(&name, &formula);
        self.await_own(&name, &change)
    }

    pub(crate) fn change_address(&mut self, rng: &mut Rng) -> Outcome<bool> {
        rng.choice(self.live())
            .map_or(Ok(false), |name| self.move_house(&name))
    }

    pub(crate) fn move_house(&mut self, name: &str) -> Outcome<bool> {
        let Some(host) = self.host_of(name) else {
            return Ok(false);
        };
        let change = self.ask_for_address(host);
        self.await_own(name, &change)
    }

    pub(crate) fn change_key(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some(host) = rng.choice(self.live_hosts()) else {
            return Ok(false);
        };
        let (name, change) = (self.cast().name(host).to_owned(), self.ask_for_key(host));
        self.await_own(&name, &change)
    }

    pub(crate) fn race(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let draws: Vec<_> = (0..2 * TRIES)
            .filter_map(|_| self.draw_own_formula(rng))
            .take(12)
            .collect();
        let pairs = draws
            .iter()
            .flat_map(|one| draws.iter().map(move |other| (one, other)));
        let judged = pairs
            .filter(|(one, other)| one.0 < other.0)
            .filter_map(|(one, other)| {
                let needed = [one.0.clone(), other.0.clone()];
                let both = with_formula(&one.2, &other.0, &other.1)
                    .and(with_formula(&other.2, &one.0, &one.1))?;
                let is_refused = |first: &Trust, second: &str| {
                    both.clone().admit().is_err()
                        || both
                            .find(second)
                            .is_some_and(|node| weakens(first, &both, node))
                };
                let is_exclusive = is_refused(&one.2, &other.0);
                (is_exclusive == is_refused(&other.2, &one.0)).then_some(())?;
                let is_viable = |trust| self.is_viable(trust, &needed);
                (is_viable(&one.2) && is_viable(&other.2) && (is_exclusive || is_viable(&both)))
                    .then_some((is_exclusive, [one, other]))
            });
        let Some((is_exclusive, rivals)) = judged.take(12).max_by_key(|judged| judged.0) else {
            return Ok(false);
        };
        let changes = rivals.map(|(name, formula, _)| (name, self.ask_for_formula(name, formula)));
        self.deliver_orders()?;
        self.until("both changes are decided", |run| {
            changes.iter().all(|(name, _)| run.is_content(name))
        })?;
        self.count("races_with_one_winner", is_exclusive);
        let passed = changes
            .iter()
            .filter(|(name, change)| self.has(name, change))
            .count();
        self.expect(
            passed == if is_exclusive { 1 } else { 2 },
            "a race has the wrong number of winners",
        )
    }

    pub(crate) fn crowd(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let mut names = self.live();
        rng.shuffle(&mut names);
        names.truncate(rng.u8(1..=3).into());
        let hosts: Vec<_> = names.iter().filter_map(|name| self.host_of(name)).collect();
        let ask = |host| match rng.bool() {
            true => self.ask_for_key(host),
            false => self.ask_for_address(host),
        };
        let changes: Vec<_> = hosts.into_iter().map(ask).collect();
        self.pause(rng.u64(..60))?;
        self.amend_nodes(rng.usize(..2), rng.bool(), &names, rng)?;
        names
            .iter()
            .zip(&changes)
            .try_fold(true, |_, (name, change)| self.await_own(name, change))
    }

    pub(crate) fn break_intersection(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let trust = self.latest().trust().clone();
        let alone = |_: &Self, name: &str, _: &mut Rng| {
            let node = trust.find(name)?;
            let formula = Formula::of(1, [node]).ok()?;
            replace_formula(&trust, node, &formula)?
                .admit()
                .is_err()
                .then_some(formula)
        };
        self.ask_too_much(alone, rng.bool(), rng)
    }

    pub(crate) fn weaken(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.settle()?;
        let weaker = |run: &Self, name: &str, rng: &mut Rng| {
            let trust = run.latest().trust();
            (0..TRIES)
                .filter_map(|_| run.draw_formula(rng))
                .find(|formula| {
                    let next = with_formula(trust, name, formula).zip(trust.find(name));
                    next.is_some_and(|(next, node)| {
                        weakens(trust, &next, node) && next.admit().is_ok()
                    })
                })
        };
        self.ask_too_much(weaker, false, rng)
    }

    /// A reckless node asks too, and passes its own check.
    fn ask_too_much(
        &mut self,
        draw: impl Fn(&Self, &str, &mut Rng) -> Option<Formula>,
        is_joint: bool,
        rng: &mut Rng,
    ) -> Outcome<bool> {
        let chosen = rng.choice(self.live());
        let mut with_formula = |name: &String| Some((name.clone(), draw(self, name, rng)?));
        let faulty = self.cast().faulty.iter();
        let reckless = faulty.filter(|(_, fault)| **fault == Fault::Cheats(Cheat::Reckless));
        let asked = Vec::from_iter(reckless.filter_map(|(name, _)| with_formula(name)));
        let Some((name, formula)) = chosen.as_ref().and_then(with_formula) else {
            return Ok(false);
        };
        match self.named(&formula).filter(|_| is_joint) {
            Some(named) => self.order_all(&Order::Wish(ChangeRequest::Approve(
                Amendment::default().with_formula(&name, named),
            ))),
            None => _ = self.ask_for_formula(&name, &formula),
        }
        let asked = asked.iter();
        let changes = Vec::from_iter(asked.map(|(name, f)| (name, self.ask_for_formula(name, f))));
        self.await_verdicts()?;
        // In a later epoch it could be admissible, and would pass unplanned.
        for (name, change) in changes {
            if let Some(host) = self.host_of(name) {
                self.orders.retain(|order| order.0 != host);
                self.world
                    .withdraw(host, ChangeRequest::Change(change).id());
            }
        }
        Ok(true)
    }

    /// A live node, a formula for it, and the trust system that results.
    fn draw_own_formula(&self, rng: &mut Rng) -> Option<(String, Formula, Trust)> {
        let (name, formula) = (rng.choice(self.live())?, self.draw_formula(rng)?);
        let trust = with_formula(self.latest().trust(), &name, &formula)?;
        let may_pass = !weakens(self.latest().trust(), &trust, trust.find(&name)?);
        (may_pass && self.is_viable(&trust, std::slice::from_ref(&name)))
            .then_some((name, formula, trust))
    }

    fn ask_for_formula(&mut self, name: &str, formula: &Formula) -> OwnChange {
        let mut change = OwnChange::default();
        change.formula = self.named(formula);
        self.host_of(name)
            .map_or(change.clone(), |host| self.ask_for(host, change))
    }

    pub(crate) fn ask_for_address(&mut self, host: NodeId) -> OwnChange {
        let mut change = OwnChange::default();
        change.address = Some(format!("host:{}", self.rng.u32(3..)));
        self.ask_for(host, change)
    }

    pub(crate) fn ask_for_key(&mut self, host: NodeId) -> OwnChange {
        let (mut change, name) = (OwnChange::default(), self.cast().name(host).to_owned());
        let key = self.draw_key(&name);
        change.key = Some(key.public_key());
        self.world.add_key(host, key);
        self.ask_for(host, change)
    }

    fn ask_for(&mut self, host: NodeId, change: OwnChange) -> OwnChange {
        self.order(host, Order::Wish(ChangeRequest::Change(change.clone())));
        change
    }

    pub(crate) fn await_own(&mut self, name: &str, change: &OwnChange) -> Outcome<bool> {
        self.until(&format!("the own change of {name} has passed"), |run| {
            run.has(name, change)
        })?;
        self.deliver_orders().map(|()| true)
    }

    fn has(&self, name: &str, change: &OwnChange) -> bool {
        let is_met = |seat: &Validator, formula: Option<&NamedFormula>| {
            change.key.is_none_or(|key| key == seat.key)
                && (change.address.as_ref()).is_none_or(|address| *address == seat.address)
                && (change.formula.is_none() || change.formula.as_ref() == formula)
        };
        let latest = self.latest();
        latest
            .seats()
            .any(|(node, seat)| seat.name == name && is_met(seat, latest.formula(node)))
    }

    /// Whether the node runs, has no wish left, and knows of no epoch that has yet to reach a disk.
    pub(crate) fn is_content(&self, name: &str) -> bool {
        self.host_of(name).is_some_and(|host| {
            let status = self.world.machine(host).status();
            self.world.is_up(host)
                && status.wishes.is_empty()
                && status.latest.number() <= self.latest().number()
        })
    }
}
