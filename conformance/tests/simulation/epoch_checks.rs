//! Each invariant notices nodes with the flaw that it is there for.

use kith_conformance::{Scenario, Step};
use kith_core::NodeId;
use kith_core::epochs::{
    Action, ChangeRequest, Epochs, Event, Message, Note, Objection, Outcome, Plan, Standing, Task,
};
use kith_core::replica::{Channel, Packet};
use kith_core::{Fault, ordering};
use kith_memory::Conduct;

use crate::support::with_step;

/// A driver that does something of its own after each step.
#[derive(Clone, Copy)]
struct After(fn(&mut Epochs, &mut Vec<Action>));

impl Conduct for After {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        machine.step_into(event, actions);
        self.0(machine, actions);
    }
}

/// One whose jobs have other outcomes.
#[derive(Clone, Copy)]
struct Works(fn(Outcome) -> Outcome);

impl Conduct for Works {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        match event {
            Event::Done(outcome) => machine.step_into(Event::done(self.0(*outcome)), actions),
            other => machine.step_into(other, actions),
        }
    }
}

/// One that sends other packets.
#[derive(Clone, Copy)]
struct Sends(fn(Packet) -> Vec<Packet>);

impl Conduct for Sends {
    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        sent.extend(self.0(packet));
    }
}

#[derive(Clone, Copy)]
struct AdmitsAll;

impl Conduct for AdmitsAll {
    fn admit(&mut self, _: &Plan) -> Result<(), Objection> {
        Ok(())
    }
}

fn scenario(step: Step) -> Scenario {
    with_step(step, 0)
}

/// Among a few seeds that pass without the flaw, one breaks this invariant with it.
fn is_caught(mut scenario: Scenario, flaw: impl Conduct + Copy + 'static, invariant: &str) {
    let mut broken = Vec::new();
    for seed in 0..8 {
        (scenario.seed, scenario.steps[0].1) = (seed, seed);
        let violation = scenario
            .run_with(|_| Box::new(flaw), |_| {})
            .unwrap()
            .violations
            .pop();
        if violation
            .as_ref()
            .is_some_and(|violation| violation.invariant == invariant)
        {
            return assert_eq!(scenario.run().unwrap().violations, []);
        }
        broken.push(violation);
    }
    panic!("{invariant} holds, and these do not: {broken:#?}");
}

fn has_entered(actions: &[Action]) -> bool {
    actions
        .iter()
        .any(|action| matches!(action, Action::Enter(_)))
}

#[test]
fn a_check_that_passes_everything_makes_an_inadmissible_epoch() {
    is_caught(scenario(Step::Inadmissible), AdmitsAll, "admissible epochs");
}

#[test]
fn a_node_that_consents_for_its_operator_votes_under_an_unapproved_formula() {
    let flaw = After(|machine, actions| {
        if actions.contains(&Action::Note(Note::Standing(Standing::Unapproved))) {
            let status = machine.status();
            let formula = status.epoch.formula(status.node.unwrap()).unwrap().clone();
            machine.step_into(Event::wish(ChangeRequest::Consent(formula)), actions);
        }
    });
    is_caught(scenario(Step::HoldOut), flaw, "approved formulas");
}

#[test]
fn holders_without_their_shares_leave_the_coin_shut() {
    let flaw = After(|_, actions| {
        for action in actions {
            if let Action::Work(job) = action
                && let Task::Unseal(holder) = &mut job.task
            {
                *holder = NodeId((holder.0 + 1) % 4);
            }
        }
    });
    let mut scenario = scenario(Step::CoinKey);
    scenario.real_coin = true;
    is_caught(scenario, flaw, "the coin opens");
}

/// All nodes have the same flaw, so only the checker's own toss can tell.
#[test]
fn a_leader_that_the_shares_do_not_give_is_noticed() {
    let flaw = After(|_, actions| {
        for action in actions {
            if let Action::Note(Note::Ordering(ordering::Note::Leader(_, leader))) = action {
                *leader = NodeId((leader.0 + 1) % 4);
            }
        }
    });
    let mut scenario = scenario(Step::OwnAddress);
    (scenario.real_coin, scenario.params) = (true, ordering::Params::fixed_anchors());
    scenario.params.fast_anchors = 0;
    is_caught(scenario, flaw, "the coin opens");
}

#[test]
fn a_transaction_that_a_leaver_does_not_return_is_missed() {
    let flaw = After(|_, actions| {
        if actions.contains(&Action::Note(Note::Standing(Standing::Leaving))) {
            actions.insert(
                0,
                Action::Store(ordering::Record::Transaction("kept back".into())),
            );
        }
    });
    is_caught(scenario(Step::Leave), flaw, "exactly once");
}

#[test]
fn a_voter_that_neither_orders_nor_returns_a_transaction_is_not_as_healthy_as_it_says() {
    let flaw = After(|_, actions| actions.retain(|action| !matches!(action, Action::Return(_))));
    let mut scenario = scenario(Step::Settings);
    scenario
        .steps
        .extend((1..4).map(|seed| (Step::Settings, seed)));
    scenario.transactions = 50;
    is_caught(scenario, flaw, "true health");
}

#[test]
fn a_committed_transaction_that_is_proposed_again_is_noticed() {
    let flaw = After(|machine, actions| {
        let mut again = Vec::new();
        for action in actions.iter().filter(|_| machine.epoch().number() > 0) {
            if let Action::Commit(commit) = action {
                again.extend(
                    commit
                        .transactions()
                        .map(|t| Event::Submit(t.bytes.to_vec().into())),
                );
            }
        }
        again
            .into_iter()
            .for_each(|event| machine.step_into(event, actions));
    });
    is_caught(scenario(Step::OwnAddress), flaw, "exactly once");
}

#[test]
fn a_second_log_that_takes_itself_for_the_first_is_noticed() {
    let flaw = After(|machine, _| {
        if machine.orderer().is_none() && machine.next_commit().0 == 0 {
            let setup = machine.setup().clone();
            let start = kith_core::epochs::Start::first_log(setup.genesis.clone());
            *machine = Epochs::new(setup, start);
        }
    });
    is_caught(scenario(Step::SecondJoin), flaw, "one instance");
}

#[test]
fn a_closing_commit_that_is_not_stored_breaks_the_history() {
    let flaw = After(|_, actions| {
        actions.retain(|action| {
            !matches!(action, Action::Store(ordering::Record::Commit(summary)) if summary.is_closing())
        });
    });
    is_caught(scenario(Step::OwnAddress), flaw, "one history");
}

#[test]
fn blaming_a_correct_node_is_noticed() {
    let flaw = After(|machine, actions| {
        if has_entered(actions) {
            let (peer, fault) = (machine.setup().keys[0], Fault::FalseDealing);
            actions.push(Action::Blame { peer, fault });
        }
    });
    is_caught(scenario(Step::OwnAddress), flaw, "no false blame");
}

#[test]
fn a_change_that_nobody_signs_is_a_stall() {
    let flaw = After(|_, actions| {
        actions.retain(
            |action| !matches!(action, Action::Work(job) if matches!(job.task, Task::Sign(..))),
        );
    });
    is_caught(scenario(Step::OwnAddress), flaw, "changes pass");
}

#[test]
fn the_invariants_of_one_epoch_still_watch_in_a_later_epoch() {
    let flaw = After(|machine, actions| {
        if machine.epoch().number() > 0 && !has_entered(actions) {
            actions.sort_by_key(|action| !matches!(action, Action::Send { .. }));
        }
    });
    is_caught(scenario(Step::OwnAddress), flaw, "stored before sent");
}

#[test]
fn nodes_that_approve_a_weaker_formula_break_the_safeguards() {
    let approves_all = Works(|outcome| match outcome {
        Outcome::Checked(change, _) => Outcome::Checked(change, Ok(())),
        other => other,
    });
    is_caught(scenario(Step::Weaken), approves_all, "safeguards");
}

#[test]
fn nodes_that_send_no_vertex_after_a_change_never_commit_again() {
    let falls_silent = After(|machine, actions| {
        let is_bulk = |action: &Action| matches!(action, Action::Send { message: Message::Ordering(1.., sent), .. } if sent.is_bulk());
        actions.retain(|action| machine.epoch().number() == 0 || !is_bulk(action));
    });
    is_caught(scenario(Step::Settings), falls_silent, "commits again");
}

#[test]
fn nodes_that_keep_their_signatures_to_themselves_prove_nothing() {
    let flaw = Sends(|packet| Vec::from_iter(packet.message().is_some().then_some(packet)));
    is_caught(scenario(Step::OwnAddress), flaw, "provable commits");
}

#[test]
fn a_follower_that_asks_again_under_a_new_number_has_a_transaction_committed_twice() {
    let flaw = Sends(|packet| match packet.channel() {
        Channel::Request(number) => {
            let again =
                Packet::from_body(Channel::Request(number ^ 1), packet.body().concat().into());
            vec![again, packet]
        }
        _ => vec![packet],
    });
    is_caught(scenario(Step::Follower), flaw, "forwarded once");
}

#[test]
fn a_forwarded_transaction_is_committed_once_though_the_link_repeats_it() {
    let repeats = Sends(|packet| vec![packet; 2]);
    let report = scenario(Step::Follower)
        .run_with(|_| Box::new(repeats), |_| {})
        .unwrap();
    assert_eq!(report.violations, []);
    assert!(report.coverage["forwarded_transactions"] > 0);
}
