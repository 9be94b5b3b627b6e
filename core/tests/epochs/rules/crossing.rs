//! What a node must have before it crosses, and before it promises to.

use kith_core::epochs::{Action, Control, Event, Job, Nonce, Outcome, Standing, Start, Task};
use kith_core::{CommitIndex, NodeId};

use super::ending::closed;
use super::{at_rest, from, needing_e};
use crate::changes::four;
use crate::network::Network;
use crate::node::{Node, card_of, of};

/// The node d has all commits and the handover of the others. Its job of signing is still open.
fn about_to_sign() -> (Network, Job) {
    let mut network = closed();
    network.stop("d");
    network.tamper = None;
    network.reach(1);
    let handover = network["a"].lineage.handovers()[0].clone();
    let setup = network["d"].setup(Nonce([9; 16]));
    network["d"].recover(setup);
    let actions = network["d"].probe(from("a", Control::Handover(handover)));
    let job = actions.into_iter().find_map(|action| match action {
        Action::Work(job) if matches!(job.task, Task::Sign(..)) => Some(*job),
        _ => None,
    });
    (network, job.unwrap())
}

#[test]
fn a_node_waits_for_a_late_signature_and_archives_it_before_any_record() {
    let (mut network, job) = about_to_sign();
    (0..100).for_each(|_| _ = network["d"].probe(Event::Tick));
    assert_eq!(network["d"].epoch().number(), 0);
    let outcome = job.run(&network["d"].keyring, |_| Ok(()));
    let actions = network["d"].probe(Event::done(outcome));
    assert!(matches!(&actions[0], Action::Archive(h) if h.attestations().count() == 4));
    assert_eq!(network["d"].epoch().number(), 1);
}

/// The crossing makes the job of signing obsolete, so the signature would be lost for good.
#[test]
fn another_job_that_lacks_a_secret_does_not_end_the_wait_for_the_signature() {
    let (mut network, mut job) = about_to_sign();
    job.task = Task::Unseal(NodeId(3));
    let outcome = job.run(&network["d"].keyring, |_| Ok(()));
    assert_eq!(outcome, Outcome::Lacking);
    network["d"].probe(Event::done(outcome));
    assert_eq!(network["d"].epoch().number(), 0);
}

#[test]
fn a_node_without_its_key_crosses_once_the_job_of_this_epoch_says_so() {
    let (mut network, job) = about_to_sign();
    network["d"].probe(Event::done(Outcome::Unsigned(1)));
    assert_eq!(network["d"].epoch().number(), 0);
    let outcome = job.run(&network["a"].keyring, |_| Ok(()));
    network["d"].probe(Event::done(outcome));
    assert_eq!(network["d"].epoch().number(), 1);
}

fn start_e_at(network: &mut Network, first: CommitIndex) {
    let mut node = Node::new("e", network["a"].lineage.clone());
    node.formula = Some(of(5, "abcde"));
    node.make_log(Start {
        epoch: node.lineage.latest().clone(),
        first,
        is_first_log: true,
    });
    network.nodes.push(node);
    network.start("e", false);
}

/// Its consent would open an epoch that needs it, and in which its log can never vote.
#[test]
fn a_newcomer_does_not_consent_before_its_first_commit() {
    let mut network = four();
    network.approve("abcd", &needing_e());
    network.run(100);
    let first = CommitIndex(network["a"].machine().next_commit().0 + 100);
    start_e_at(&mut network, first);
    network.reach(2);
    let next = network["a"].machine().next_commit();
    network.run_until(|network| network["a"].machine().next_commit() > next);
    assert_eq!(network["e"].standing(), Standing::Voter);
}

#[test]
fn on_a_network_at_rest_it_consents_once_a_quorum_has_all_commits_before_its_first() {
    for (answering, expected) in [("ab", 0), ("abc", 1)] {
        let mut network = at_rest("abcd");
        network.approve("abcd", &needing_e());
        network.run_ticks(10);
        network.tell("a", Event::Submit("a commit after the agreement".into()));
        network.run_ticks(10);
        let first = network["a"].machine().next_commit();
        start_e_at(&mut network, first);
        // They invite it, and are gone before it asks them.
        network.run(50 - network.step % 50 + 1);
        for name in "abcd".chars().filter(|&name| !answering.contains(name)) {
            network.stop(&String::from(name));
        }
        network.run_ticks(40);
        let consents = network["e"].count_tasks(|task| matches!(task, Task::Consent(..)));
        assert_eq!(consents, expected);
    }
}

/// It could never cross, and no other log may take the seat that its consent binds.
#[test]
fn a_newcomer_does_not_consent_if_its_first_commit_is_deleted_everywhere() {
    let mut network = four();
    network.approve("abcd", &needing_e());
    network.run(100);
    let first = network["a"].machine().next_commit();
    network.run(100);
    for node in &mut network.nodes {
        node.commits.retain(|commit| commit.index() > first);
    }
    start_e_at(&mut network, first);
    // It rightly raises an alarm.
    network["e"].is_twin = true;
    network.run_ticks(100);
    assert_eq!(network["a"].epoch().number(), 1);
}

/// Having the commits up to the agreement is no use once all have deleted the next.
#[test]
fn nor_does_one_that_has_fallen_behind_the_retention_since_the_agreement() {
    let mut network = four();
    network.approve("abcd", &needing_e());
    network.run(100);
    network.lose(|control| matches!(control, Control::Invite { .. }));
    network.join("e", of(5, "abcde"), "a");
    network["e"].sources = vec![card_of("a").key];
    network.start("e", false);
    network.run(300);
    network.stop("e");
    network.run(200);
    for node in &mut network.nodes[..4] {
        node.commits.drain(..node.commits.len() - 5);
    }
    network.tamper = None;
    // It rightly raises an alarm.
    network["e"].is_twin = true;
    network.start("e", false);
    network.run_ticks(200);
    assert_eq!(network["a"].epoch().number(), 1);
}
