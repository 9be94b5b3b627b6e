//! Invitations, and the consents that answer them.

use kith_core::epochs::{Amendment, Change, Consent, Control, Nonce, Note, Task};
use kith_core::{CommitIndex, Fault, NodeId};

use super::{at_rest, count_notes, count_sent, needing_e};
use crate::data::horizon;
use crate::network::Network;
use crate::node::{card_of, key_of, of};

fn adding_e() -> Amendment {
    Amendment::default().with_node(card_of("e"), of(3, "abcd"))
}

fn with_newcomer() -> Network {
    let mut network = at_rest("abcd");
    network.join("e", of(3, "abcd"), "a");
    network
}

/// Each of `voters` claims to `name` that the change which adds e was agreed before commit `since`.
fn invite(network: &mut Network, name: &str, voters: &str, (epoch, since): (u64, u64)) {
    let body = Change::joint(network["a"].epoch(), &adding_e()).encode();
    for voter in voters.chars() {
        let (body, since) = (body.clone(), CommitIndex(since));
        network.hear(
            name,
            &voter.to_string(),
            Control::Invite { epoch, body, since },
        );
    }
}

fn invited(network: &Network) -> usize {
    network["e"].machine().status().changes.len()
}

fn consents(network: &Network, name: &str) -> usize {
    network[name].count_tasks(|task| matches!(task, Task::Consent(..)))
}

fn is_consent(control: &Control) -> bool {
    matches!(control, Control::Consent(_))
}

#[test]
fn only_a_newcomer_believes_an_invitation_and_only_from_a_quorum_of_the_latest_epoch() {
    let mut network = with_newcomer();
    // Long enough to hear which commits the voters keep.
    network.run_ticks(25);
    invite(&mut network, "e", "abcd", (1, 0));
    invite(&mut network, "e", "aabx", (0, 0));
    invite(&mut network, "d", "abc", (0, 0));
    assert_eq!([consents(&network, "e"), consents(&network, "d")], [0, 0]);
    invite(&mut network, "e", "c", (0, 0));
    assert_eq!(
        (consents(&network, "e"), count_sent(&network, is_consent)),
        (1, 4)
    );
    invite(&mut network, "e", "cd", (0, 0));
    assert_eq!(
        (consents(&network, "e"), count_sent(&network, is_consent)),
        (1, 6)
    );
    assert_eq!(invited(&network), 1);
}

#[test]
fn it_consents_as_soon_as_it_has_the_commits_up_to_the_agreement() {
    let mut network = with_newcomer();
    invite(&mut network, "e", "abc", (0, 5));
    network.is_loaded = true;
    while network["e"].commits.len() < 5 {
        assert_eq!(consents(&network, "e"), 0);
        network.run(1);
    }
    assert_eq!(consents(&network, "e"), 1);
}

#[test]
fn it_remembers_twenty_invitations_of_each_voter_and_twenty_that_it_believes() {
    for (others, expected) in [(19, 1), (20, 0)] {
        let mut network = with_newcomer();
        (0..=others).for_each(|since| invite(&mut network, "e", "a", (0, since)));
        invite(&mut network, "e", "bc", (0, 0));
        assert_eq!(invited(&network), expected);
    }
    let mut network = with_newcomer();
    (1..=25).for_each(|since| invite(&mut network, "e", "abc", (0, since)));
    assert_eq!(invited(&network), 20);
}

#[test]
fn the_voters_invite_whoever_has_not_consented_until_it_does() {
    let mut network = at_rest("abcd");
    network.approve("abcd", &needing_e());
    let invitations = |network: &mut Network| {
        let is_invitation = |sent: &(_, _, Control)| matches!(sent.2, Control::Invite { .. });
        let sent = network.controls.drain(..).filter(is_invitation);
        Vec::from_iter(sent.map(|(_, to, _)| to))
    };
    // The voters post no consent before the newcomer's, so they invite each other once.
    network.run_ticks(10);
    assert_eq!(invitations(&mut network).len(), 4 + 4 * 4);
    for _ in 0..2 {
        network.run_ticks(10);
        assert_eq!(invitations(&mut network), [card_of("e").key; 4]);
    }
    assert_eq!(
        count_notes(&network["a"], |note| matches!(note, Note::Agreed(_))),
        1
    );
    assert_eq!(consents(&network, "a"), 1);
    let notices = network["a"]
        .commits
        .iter()
        .flat_map(|commit| commit.vertices());
    assert_eq!(
        notices.map(|vertex| vertex.notices().len()).sum::<usize>(),
        4,
        "four approvals, and no consent"
    );
}

#[test]
fn a_consent_under_another_key_or_for_another_instance_is_blamed() {
    let mut network = at_rest("abcd");
    network.approve("abcd", &horizon(64));
    network.reach(1);
    network.stop("d");
    network.approve("abc", &needing_e());
    network.run_ticks(10);
    let Some(&Task::Consent(agreement, ..)) = network["a"].tasks.last() else {
        panic!("{:?}", network["a"].tasks);
    };
    let bound = network["a"]
        .epoch()
        .seat(NodeId(3))
        .unwrap()
        .instance
        .unwrap();
    for (node, instance, key, is_blamed) in [
        (3, bound, "e", true),
        (3, Nonce([9; 16]), "d", true),
        (3, bound, "d", false),
        // No check is spent on one that it has.
        (3, bound, "e", false),
        (1, bound, "e", false),
    ] {
        let consent = Consent::new(agreement, NodeId(node), instance, &key_of(key));
        network.hear("a", "d", Control::Consent(consent));
        let blamed = network["a"].blamed.pop();
        assert_eq!(
            blamed,
            is_blamed.then_some((card_of("d").key, Fault::Malformed))
        );
        is_blamed.then(|| network.run_ticks(1));
    }
    network.run_ticks(5);
    assert_eq!(network["b"].machine().status().changes[0].missing, ["e"]);
}
