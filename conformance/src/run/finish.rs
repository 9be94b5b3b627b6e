//! How a run ends: all that must happen eventually has to have happened.

use kith_core::epochs::Standing;
use kith_core::replica::{Command, Event};
use kith_core::{CommitIndex, NodeId};
use kith_memory::Time;

use super::{Load, Outcome, Run, SHORTEST_TRANSACTION};
use crate::invariants::passes::describe;
use crate::{Behaviour, Fault, NetworkKind, Report, Violation};

/// The time that correct outsiders get to follow, once the members are done.
const GRACE_DELAYS: u64 = 100;

impl Run<'_> {
    /// The whole of a run without steps.
    pub(crate) fn carry_load(&mut self, mut progress: impl FnMut(usize)) -> Outcome {
        let (scenario, watcher) = (self.scenario, self.world.observer_mut());
        let members = watcher.report.members.clone();
        watcher.load = Load::new(scenario, &members);
        self.calm_from = watcher.load.end.max(scenario.healed()).step() + Time(1);
        // A node that is lost in the middle of a broadcast may have been all that two quorums share, so
        // outsiders can stay cut off only if the members are safe without them.
        let outsiders = scenario
            .trust
            .nodes()
            .difference(&members.union(&scenario.faulty_nodes()));
        if scenario.runs_on(NetworkKind::Hostile)
            && kith_trust::is_safe(
                &scenario.trust,
                &members,
                &scenario.liars().union(&outsiders),
            )
        {
            self.abandoned = outsiders;
        }
        self.demand(
            "exactly once",
            "the members have taken and delivered all",
            |run| {
                let committed = run.world.observer().report.committed;
                progress(committed);
                committed >= scenario.transactions && run.world.now() >= run.calm_from
            },
        )?;
        self.come_to_rest()?;
        self.pause(GRACE_DELAYS)
    }

    /// Waits until each node that can has reached the latest epoch, and votes there or knows why not.
    pub(crate) fn settle(&mut self) -> Outcome {
        self.until("all have crossed", |run| run.is_settled())
    }

    fn is_settled(&self) -> bool {
        let (cast, latest) = (self.cast(), self.latest());
        cast.promised_hosts().all(|host| {
            let part = cast.host(host);
            let may_hold_out = self.absent.contains(&part.name);
            let is_at_ease = match part.standing {
                Some(Standing::Voter | Standing::Follower | Standing::Left) => true,
                Some(Standing::Unapproved) => may_hold_out,
                _ => false,
            };
            self.world.is_up(host) && part.epoch == latest.number() && is_at_ease
        })
    }

    /// Once the network is timely and its correct nodes are up, it must take a transaction and commit.
    pub(crate) fn commits_again(&mut self) -> Outcome {
        (self.calm_from, self.transactions_left) = (self.world.now(), 0);
        let (before, first_id) = (self.last_commit(), self.world.next_serial());
        let is_taken = |run: &Self| run.world.observer().last_taken > first_id;
        self.demand("commits again", "the network commits again", |run| {
            for host in run.live_hosts() {
                if !is_taken(run) {
                    // An epoch that is about to begin must not return it as too large.
                    run.submit_within(host, SHORTEST_TRANSACTION);
                }
            }
            is_taken(run) && run.last_commit() > before
        })
    }

    /// Has the operators withdraw every wish, and from now on consent to whatever formula they find.
    pub fn give_in(&mut self) {
        for host in Vec::from_iter(self.cast().hosts_that_are_on()) {
            self.obliging.insert(self.cast().name(host).into());
            for (wish, _) in self.world.machine(host).status().wishes {
                self.world.withdraw(host, wish.id());
            }
        }
    }

    /// Each voter that is promised anything must get one more transaction committed everywhere, and
    /// each node must prove all its commits.
    pub fn finish(&mut self) -> Outcome {
        self.commits_again()?;
        self.settle()?;
        for host in self.live_hosts() {
            self.submit(host);
        }
        self.come_to_rest()
    }

    fn come_to_rest(&mut self) -> Outcome {
        // A flood makes commits for ever, and so can a twin or an outsider whose vertices never get in. Nobody
        // need then have the very last. They are owed up to the one that holds the last transaction.
        let floods =
            |fault: &_| matches!(fault, Fault::Orders(Behaviour::Flood | Behaviour::Twin, _));
        if self.cast().faulty.values().any(floods) || self.world.observer().load.has_outsiders() {
            self.cast_mut().owed_until = Some(CommitIndex(0));
            self.await_promises()?;
            self.cast_mut().owed_until = self.last_commit().map(CommitIndex::next);
        }
        self.await_promises()
    }

    /// The furthest of a node that is promised anything.
    fn last_commit(&self) -> Option<CommitIndex> {
        let last = |host| Some(self.world.commits(host).last()?.index());
        self.cast().promised_hosts().filter_map(last).max()
    }

    fn await_promises(&mut self) -> Outcome {
        let at_rest = |run: &Self| run.world.observer().invariants.at_rest(run.cast());
        let has_wishes = |run: &Self, host| !run.world.machine(host).status().wishes.is_empty();
        let rested = self.until("no wish is left", |run| {
            for host in Vec::from_iter(run.cast().promised_hosts()) {
                run.ask_for_proofs(host);
            }
            run.is_settled()
                && at_rest(run).is_ok()
                && !run
                    .live_hosts()
                    .into_iter()
                    .any(|host| has_wishes(run, host))
        });
        rested.map_err(|violation| match at_rest(self) {
            Err(mut open) if self.world.observer().invariants.violation.is_none() => {
                open.detail += &describe(self.machines());
                open
            }
            _ => violation,
        })
    }

    pub(crate) fn ask_for_proofs(&mut self, host: NodeId) {
        if self.cast().host(host).open_proofs > 0 {
            return;
        }
        let provable = &self.world.observer().invariants.provable;
        for index in provable.wanted(self.cast(), host) {
            self.cast_mut().hosts[host.index()].open_proofs += 1;
            let (id, command) = (
                self.world.next_serial(),
                Command::Prove {
                    index,
                    from_epoch: 0,
                },
            );
            self.world.step(host, Event::Command(id, command));
        }
    }

    /// Ends the run, which has met this `violation` or none.
    pub fn report(mut self, violation: Option<Violation>) -> Report {
        let mut report = std::mem::take(&mut self.world.observer_mut().report);
        let (scenario, mean) = (self.scenario, report.latency.mean());
        (report.violations, report.epochs) = (Vec::from_iter(violation), self.latest().number());
        report.mean_latency_delays =
            mean.map(|mean| mean.div_duration_f64(scenario.message_delay()));
        let timed = if scenario.timely { report.committed } else { 0 };
        report.coverage.count("timed_transactions", timed as u64);
        for node in scenario
            .trust
            .nodes()
            .difference(&scenario.faulty_nodes())
            .iter()
        {
            report
                .commits
                .insert(node, self.world.commits(node).to_vec());
        }
        report
    }
}
