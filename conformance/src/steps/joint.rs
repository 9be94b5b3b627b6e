//! Changes that the operators approve together, and the newcomers and followers that they start.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::epochs::{Amendment, Card, ChangeRequest, NamedFormula, Stage, Start};
use kith_core::ordering::Refusal;
use kith_core::proof::SigningKey;
use kith_core::trust::Trust;
use kith_memory::Host;

use super::plan::TRIES;
use crate::run::{Order, Outcome, Run};
use crate::{Behaviour, Violation};

/// Each win doubles an outrunner's wait, so more than this many are too many.
const MAX_ESCAPES: u64 = 8;

impl Run<'_> {
    pub(crate) fn join(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.amend_nodes(1, false, &[], rng)
    }

    pub(crate) fn join_in_pairs(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.amend_nodes(2, rng.bool(), &[], rng)
    }

    pub(crate) fn leave(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.amend_nodes(0, true, &[], rng)
    }

    pub(crate) fn replace(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.amend_nodes(1, true, &[], rng)
    }

    pub(crate) fn hand_out_formulas(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.amend_nodes(0, false, &[], rng)
    }

    pub(crate) fn change_settings(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let amendment = self.first_viable(&[], || Some(self.draw_settings(rng)));
        amendment.map_or(Ok(false), |amendment| self.pass(&amendment))
    }

    pub(crate) fn renew_coin(&mut self, _rng: &mut Rng) -> Outcome<bool> {
        let before = self.latest().number();
        let wish = ChangeRequest::Approve(Amendment::default().with_new_coin_key());
        self.order_all(&Order::Wish(wish.clone()));
        self.until("the coin has a new key", |run| {
            run.latest().number() > before
        })?;
        // An operator who came late has asked for yet another.
        self.order_all(&Order::Withdraw(wish.id()));
        self.deliver_orders().map(|()| true)
    }

    pub(crate) fn withdraw(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let witness = Vec::from_iter(rng.choice(self.live()));
        let amendment = self.first_viable(&witness, || match rng.u8(..3) {
            0 => Some(self.draw_settings(rng)),
            1 => self.draw_amendment(&[], None, rng),
            _ => self.draw_amendment(&[], Some(&self.anyone(rng)), rng),
        });
        let Some(wish) = amendment.map(ChangeRequest::Approve) else {
            return Ok(false);
        };
        self.obliging.extend(self.live());
        self.order_all(&Order::Wish(wish.clone()));
        self.pause(rng.u64(..40))?;
        self.order_all(&Order::Withdraw(wish.id()));
        self.deliver_orders()?;
        // No approval outlasts its epoch, so after one more it is certain whether the change has passed.
        self.move_house(&witness[0])
    }

    pub(crate) fn admit_ghost(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let ghost = [self.ghost()];
        let amendment = self.first_viable(&[], || self.draw_amendment(&ghost, None, rng));
        amendment.map_or(Ok(false), |amendment| self.pass(&amendment))
    }

    pub(crate) fn outlast_stillborn(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let ghost = [self.ghost()];
        let draws = (0..TRIES).filter_map(|_| {
            let leaving = rng.bool().then(|| self.anyone(rng));
            self.draw_amendment(&ghost, leaving.as_deref(), rng)
        });
        let is_trusted = |next: Trust| {
            next.names(next.top_tier()).contains(&&*ghost[0].name) && next.admit().is_ok()
        };
        let amendment = { draws }.find(|draw| self.trust_after(draw).is_some_and(is_trusted));
        let Some(wish) = amendment.map(ChangeRequest::Approve) else {
            return Ok(false);
        };
        self.order_all(&Order::Wish(wish.clone()));
        self.until("the change is agreed", |run| run.has_agreed_change())?;
        self.change_address(rng)?;
        self.pause(rng.u64(..100))?;
        let refuses = |host| self.world.machine(host).takes_transactions() == Err(Refusal::Leaving);
        self.expect(
            !self.live_hosts().into_iter().any(refuses),
            "a node leaves before the newcomers have come",
        )?;
        self.order_all(&Order::Withdraw(wish.id()));
        self.deliver_orders().map(|()| true)
    }

    pub(crate) fn catch_outrunner(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let Some((name, host)) = rng
            .choice(self.live())
            .and_then(|name| Some((name.clone(), self.host_of(&name)?)))
        else {
            return Ok(false);
        };
        let Some(amendment) = self.first_viable(&[], || self.draw_amendment(&[], Some(&name), rng))
        else {
            return Ok(false);
        };
        let (before, mut asked_in, mut head_start) =
            (self.latest().number(), None, Some(rng.u8(..30)));
        self.until("the outrunner is removed", |run| {
            let epoch = run.cast().host(host).epoch;
            if asked_in.replace(epoch) != Some(epoch) {
                run.ask_for_address(host);
            }
            if head_start == Some(0) {
                run.order_all(&Order::Wish(ChangeRequest::Approve(amendment.clone())));
            }
            head_start = head_start.and_then(|left| left.checked_sub(1));
            run.latest().trust().find(&name).is_none()
        })?;
        self.deliver_orders()?;
        self.expect(
            self.latest().number() - before <= MAX_ESCAPES,
            "a node outran its removal for many epochs",
        )
    }

    pub(crate) fn add_follower(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let name = format!("follower{}", self.cast().hosts.len());
        let (key, is_late) = (self.draw_key(&name), rng.bool());
        self.start_newcomer(&name, &key, None, is_late, rng);
        for _ in 0..self.scenario.transactions {
            self.pause(rng.u64(..20))?;
            self.host_of(&name)
                .into_iter()
                .for_each(|host| self.offer(host));
        }
        Ok(true)
    }

    /// The nodes in `needed` stay members.
    pub(crate) fn amend_nodes(
        &mut self,
        joining: usize,
        leaves: bool,
        needed: &[String],
        rng: &mut Rng,
    ) -> Outcome<bool> {
        let (cards, keys): (Vec<_>, Vec<_>) = (0..joining).map(|_| self.newcomer()).unzip();
        let Some(amendment) = self.first_viable(needed, || {
            let leaving = leaves.then(|| self.anyone(rng));
            self.draw_amendment(&cards, leaving.as_deref(), rng)
        }) else {
            return Ok(false);
        };
        let wish = Order::Wish(ChangeRequest::Approve(amendment.clone()));
        let is_early = joining > 0 && rng.bool();
        if !is_early {
            self.order_all(&wish);
        }
        for (card, key) in cards.iter().zip(keys) {
            self.pause(if is_early { 0 } else { rng.u64(..100) })?;
            // Its formula may lack a quorum among the old nodes, which must not keep it out.
            let formula = amendment.formulas().find(|(name, _)| *name == card.name);
            let formula = formula.filter(|_| needed.is_empty() && self.is_quiet() && rng.bool());
            let formula = formula.map(|(_, formula)| formula.clone());
            // One that needs the other newcomer, and does not name its own node, is of no use for following.
            let is_of_use = |f: &NamedFormula| f.for_follower(&card.name, self.latest()).is_some();
            let formula = formula.filter(|formula| joining == 1 || is_of_use(formula));
            let is_late = rng.u8(..3) == 0 && !std::mem::replace(&mut self.has_late_voter, true);
            let hosts = self.cast().hosts.len() as u16;
            self.start_newcomer(&card.name, &key, formula.clone(), is_late, rng);
            for host in (hosts..self.cast().hosts.len() as u16).filter(|_| formula.is_none()) {
                self.order(NodeId(host), wish.clone());
            }
        }
        if is_early {
            self.order_all(&wish);
        }
        self.await_amendment(&amendment)
    }

    /// Whether no other change can end the epoch.
    fn is_quiet(&self) -> bool {
        let has_coin = self.latest().config().coin_kind() != kith_core::coin::CoinKind::None;
        has_coin && self.absent.is_empty() && !self.has_agreed_change()
    }

    fn start_newcomer(
        &mut self,
        name: &str,
        key: &SigningKey,
        formula: Option<NamedFormula>,
        is_late: bool,
        rng: &mut Rng,
    ) {
        // An operator takes its export from a node that it trusts.
        let trusted = |&host: &NodeId| self.cast().is_promised(self.cast().name(host));
        let lineages = self
            .world
            .hosts()
            .filter(trusted)
            .map(|host| self.world.lineage(host));
        let Some(lineage) = lineages.max_by_key(|one| one.latest().number()).cloned() else {
            return;
        };
        let next_of = |host| Some(self.world.commits(host).last()?.index().next());
        let next = self.live_hosts().into_iter().map(next_of).min().flatten();
        let (epoch, next) = (lineage.latest().clone(), next.unwrap_or_default());
        // One that starts within an epoch in which it has a seat cannot vote until it is renewed.
        let seat = epoch.trust().find(name);
        let absent = self.absent.iter().cloned().chain([name.into()]).collect();
        let others = self.cast().members(epoch.trust(), &absent);
        let is_needed = seat.is_some() && others.len() + 1 < self.live().len();
        let first = if rng.bool() || is_needed {
            epoch.first_commit()
        } else {
            next.max(epoch.first_commit())
        };
        self.count("late_starts", is_late && first.0 > 0);
        let begins = if is_late { first.0 } else { 0 };
        self.tell(format!("{name} starts at commit {begins}."));
        self.start(name, || {
            let mut host = Host::new(lineage.genesis().clone(), key.clone());
            (host.lineage, host.setup.formula) = (lineage.clone(), formula.clone());
            host.setup.name = name.into();
            if is_late {
                host.start = Start {
                    epoch: epoch.clone(),
                    first,
                    is_first_log: true,
                };
            }
            host
        });
    }

    fn newcomer(&mut self) -> (Card, SigningKey) {
        self.newcomers += 1;
        let name = format!("new{}", self.newcomers);
        let key = self.draw_key(&name);
        (Card::new(name, "host:2", &key), key)
    }

    fn ghost(&mut self) -> Card {
        let (card, _) = self.newcomer();
        self.cast_mut()
            .faulty
            .insert(card.name.clone(), Behaviour::Crash.into());
        card
    }

    fn anyone(&self, rng: &mut Rng) -> String {
        let trust = self.latest().trust();
        trust.name(NodeId(rng.u16(..trust.size() as u16))).into()
    }

    pub(crate) fn has_agreed_change(&self) -> bool {
        let changes = |host| self.world.machine(host).status().changes;
        self.live_hosts()
            .into_iter()
            .flat_map(changes)
            .any(|change| change.stage > Stage::Approvals)
    }

    fn listens(&self, host: NodeId) -> bool {
        let name = self.cast().name(host);
        !self.absent.contains(name) && self.latest().trust().find(name).is_some()
    }

    /// To each node that has a seat and is not absent.
    pub(crate) fn order_all(&mut self, order: &Order) {
        let hosts = self.cast().hosts_that_are_on();
        for host in Vec::from_iter(hosts.filter(|&host| self.listens(host))) {
            self.order(host, order.clone());
        }
    }

    pub(crate) fn pass(&mut self, amendment: &Amendment) -> Outcome<bool> {
        self.order_all(&Order::Wish(ChangeRequest::Approve(amendment.clone())));
        self.await_amendment(amendment)
    }

    fn await_amendment(&mut self, amendment: &Amendment) -> Outcome<bool> {
        self.until("the joint change has passed", |run| {
            amendment.remaining(run.latest()).is_empty()
        })?;
        self.deliver_orders().map(|()| true)
    }

    pub(crate) fn expect(&self, holds: bool, otherwise: &str) -> Outcome<bool> {
        holds
            .then_some(true)
            .ok_or_else(|| Violation::new("changes pass", otherwise))
    }
}
