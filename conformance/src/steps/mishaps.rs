//! Leaks and slips that the network must outlive.

use fastrand::Rng;
use kith_core::Slot;
use kith_core::epochs::{Amendment, Card, ChangeRequest, Settings};

use super::own::SURELY_DUE_DELAYS;
use crate::invariants::health::STUCK_AFTER;
use crate::run::{Order, Outcome, Run};

/// A network that has made no round in this long is pausing, or has stopped.
const STILL_DELAYS: u64 = 80;

impl Run<'_> {
    pub(crate) fn starve_leaders(&mut self, _rng: &mut Rng) -> Outcome<bool> {
        if self.scenario.real_coin {
            return Ok(false);
        }
        let mut settings = Settings::default();
        (settings.fast_anchors, settings.max_undecided_waves) = (Some(0), Some(128));
        self.pass(&Amendment::default().with_settings(settings))?;
        self.commits_again()?;
        let (number, config) = (self.latest().number(), self.latest().config().clone());
        self.world.network_mut().starved = Some(Box::new(move |epoch, Slot { round, author }| {
            let wave = config.schedule().wave_with(1, round);
            epoch == number && wave.and_then(|wave| config.predicted_leader(wave)) == Some(author)
        }));
        let (hosts, mut before) = (self.live_hosts(), None);
        hosts.iter().for_each(|&host| self.submit(host));
        loop {
            let rounds = hosts
                .iter()
                .map(|&host| self.world.machine(host).status().ordering.round);
            let highest = rounds.max();
            if std::mem::replace(&mut before, highest) == highest {
                break;
            }
            self.pause(STILL_DELAYS)?;
        }
        self.world.network_mut().starved = None;
        self.commits_again().map(|()| true)
    }

    pub(crate) fn black_out(&mut self, _rng: &mut Rng) -> Outcome<bool> {
        self.world.network_mut().starved = Some(Box::new(|_, _| true));
        self.live_hosts()
            .into_iter()
            .for_each(|host| self.offer(host));
        self.pause(400)?;
        let end = self.world.moment() + STUCK_AFTER;
        self.until("the blackout ends", |run| run.world.moment() > end)?;
        self.world.network_mut().starved = None;
        self.commits_again().map(|()| true)
    }

    pub(crate) fn steal_key(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let before = self.latest().clone();
        self.change_key(rng)?;
        let mut seats = before.seats();
        let Some((node, seat)) =
            seats.find(|(_, seat)| self.latest().holder_of(seat.key).is_none())
        else {
            return Ok(false);
        };
        let Some((key, formula)) = self.cast().keyring.key(seat.key).zip(before.formula(node))
        else {
            return Ok(false);
        };
        let amendment =
            Amendment::default().with_node(Card::new("thief", "host:2", key), formula.clone());
        self.order_all(&Order::Wish(ChangeRequest::Approve(amendment)));
        self.await_verdicts().map(|()| true)
    }

    pub(crate) fn approve_rivals(&mut self, rng: &mut Rng) -> Outcome<bool> {
        self.settle()?;
        let draws =
            [(); 2].map(|()| self.first_viable(&[], || self.draw_amendment(&[], None, rng)));
        let [Some(one), Some(other)] = &draws else {
            return Ok(false);
        };
        if !one
            .formulas()
            .any(|(a, f)| other.formulas().any(|(b, g)| a == b && f != g))
        {
            return Ok(false);
        }
        // Neither may pass before all have approved both.
        self.world.network_mut().starved = Some(Box::new(|_, _| true));
        for amendment in [one, other] {
            self.order_all(&Order::Wish(ChangeRequest::Approve(amendment.clone())));
        }
        self.deliver_orders()?;
        self.world.network_mut().starved = None;
        self.obliging.extend(self.live());
        let winner = |run: &Self| {
            [one, other]
                .into_iter()
                .find(|a| a.remaining(run.latest()).is_empty())
        };
        self.until("one of two changes has passed", |run| winner(run).is_some())?;
        let first = winner(self);
        self.await_verdicts()?;
        self.expect(winner(self) == first, "one change has undone another")
    }

    pub(crate) fn leave_flag_on(&mut self, rng: &mut Rng) -> Outcome<bool> {
        let mut hosts = self.live_hosts();
        hosts.retain(|_| rng.bool());
        for rejoins in [true, false] {
            for &host in &hosts {
                self.switch_on(host, rejoins)?;
                self.pause(rng.u64(..30))?;
            }
        }
        self.commits_again()?;
        // A renewal may pass long after it was asked for, and must not surprise a later step.
        self.change_address(rng).map(|_| !hosts.is_empty())
    }

    /// Until each wish is granted or refused, and a while longer.
    pub(crate) fn await_verdicts(&mut self) -> Outcome {
        self.deliver_orders()?;
        self.until("the change is decided", |run| {
            run.live().iter().all(|name| run.is_content(name))
        })?;
        self.pause(SURELY_DUE_DELAYS)
    }
}
