use std::prelude::rust_2024::*;
use std::{format, vec};

use super::*;
use crate::coin::joint::Dealing;
use crate::epochs::{Card, Nonce, OwnChange, Request, Settings};
use crate::ordering::tests::script::{node, nodes};
use crate::ordering::{Params, Vertex};
use crate::proof::SigningKey;
use crate::trust::{MAX_NODES, Trust};

fn key(node: NodeId) -> SigningKey {
    SigningKey::from_seed(&[node.0 as u8; 32])
}

/// Networks with the same nodes and keys, and other digests.
fn genesis(application: &str) -> Epoch {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let card = |node: NodeId| Card::new(trust.name(node), format!("host:{}", node.0), &key(node));
    let cards: Vec<_> = trust.nodes().iter().map(card).collect();
    let mut params = Params::fast_lane();
    params.application = application.into();
    Epoch::genesis(&trust, &cards, params).unwrap()
}

/// Hands `change_tally` a commit in which each node has these notices, in a vertex of `round`.
fn offer(
    change_tally: &mut ChangeTally,
    epoch: &Epoch,
    round: u64,
    notices: impl Fn(NodeId) -> Vec<Notice>,
) {
    let vertex = |author| {
        let notices = notices(author).iter().map(Notice::encode).collect();
        let (slot, edges) = (Slot::new(Round(round), author), NodeSet::new());
        Vertex::with_notices(slot, edges, vec![], None, notices, [].into_iter())
    };
    let vertices = epoch.trust().nodes().iter().map(vertex).collect();
    let commit = Commit::new(CommitIndex(round), epoch.digest(), vertices).unwrap();
    assert!(change_tally.take(epoch, &commit));
}

/// The tally after one such commit.
fn after(epoch: &Epoch, notices: impl Fn(NodeId) -> Vec<Notice>) -> ChangeTally {
    let mut change_tally = ChangeTally::new(epoch);
    offer(&mut change_tally, epoch, 1, notices);
    change_tally.read(epoch, usize::MAX);
    change_tally
}

/// In a vertex of `round`, each of `authors` approves these changes and no other.
fn approve(
    change_tally: &mut ChangeTally,
    epoch: &Epoch,
    (round, authors): (u64, &str),
    changes: &[&Change],
) {
    let approval_set = Notice::ApprovalSet(changes.iter().map(|change| change.encode()).collect());
    offer(change_tally, epoch, round, |node| {
        Vec::from_iter(nodes(authors).contains(node).then(|| approval_set.clone()))
    });
    change_tally.read(epoch, usize::MAX);
}

/// Four nodes that never deal.
fn undealt() -> Epoch {
    let real = genesis("");
    let cards = Vec::from_iter(
        real.seats()
            .map(|(node, seat)| Card::new(&seat.name, "host:1", &key(node))),
    );
    Epoch::with_predictable_coin_for_simulation(real.trust(), &cards, Params::fast_lane()).unwrap()
}

fn horizon(epoch: &Epoch, rounds: u32) -> Change {
    let settings = Settings {
        horizon_rounds: Some(rounds),
        ..Settings::default()
    };
    Change::joint(epoch, &Amendment::default().with_settings(settings))
}

fn moving(epoch: &Epoch, letter: char, address: &str) -> Change {
    let change = OwnChange {
        address: Some(address.into()),
        ..OwnChange::default()
    };
    let (seat, key) = (epoch.seat(node(letter)).unwrap(), key(node(letter)));
    Change::own(
        epoch,
        Request::new(epoch.genesis_digest(), seat, (change, None), &key, None),
    )
}

fn founding(epoch: &Epoch) -> Agreement {
    ChangeTally::new(epoch)
        .agreements()
        .next()
        .unwrap()
        .0
        .clone()
}

/// A node's consent and its dealing for `made_for`, which claim to be for `id`.
fn part(made_for: &Agreement, id: Digest, node: NodeId) -> [Notice; 2] {
    let (committee, mut consent) = (
        made_for.committee(),
        Consent::new(made_for.id, node, Nonce([1; 16]), &key(node)),
    );
    consent.agreement = id;
    let settled = Settled {
        dealing: Dealing::new(&committee, node, &key(node)).unwrap(),
        receipts: vec![],
        published: Dealing::shares_of(&committee, node, &key(node), &committee.holders()),
    };
    [Notice::Consent(consent), Notice::Dealing(id, settled)]
}

#[test]
fn consents_and_dealings_of_another_network_count_for_nothing() {
    let epoch = genesis("ours");
    let (ours, theirs) = (founding(&epoch), founding(&genesis("theirs")));
    let closed = after(&epoch, |node| part(&ours, ours.id, node).into());
    assert!(closed.next().is_some());
    for id in [ours.id, theirs.id] {
        for kind in 0..2 {
            let change_tally = after(&epoch, |node| vec![part(&theirs, id, node)[kind].clone()]);
            assert_eq!(
                change_tally.progress_of(ours.id),
                Some(&Progress::default())
            );
        }
    }
}

#[test]
fn a_vertex_has_one_approval_set_read() {
    let approval_set = |body: u8| Notice::ApprovalSet(vec![vec![body].into()]);
    let change_tally = after(&genesis(""), |node| match node {
        NodeId(0) => (0..=255).map(approval_set).collect(),
        _ => vec![approval_set(0)],
    });
    assert_eq!(change_tally.muted, NodeSet::of(NodeId(0)));
    assert_eq!(
        change_tally.bodies.len(),
        2,
        "the first, and the founding change"
    );
}

#[test]
fn only_an_authors_latest_approval_set_counts_and_none_after_one_that_is_too_long() {
    let (epoch, all) = (undealt(), nodes("ab"));
    let (mut change_tally, change) = (ChangeTally::new(&epoch), horizon(&epoch, 64));
    assert!(change_tally.is_blank());
    approve(
        &mut change_tally,
        &epoch,
        (5, "ab"),
        &[&change; 4 + MAX_WISHES],
    );
    approve(&mut change_tally, &epoch, (4, "a"), &[]);
    approve(
        &mut change_tally,
        &epoch,
        (6, "b"),
        &[&change; 5 + MAX_WISHES],
    );
    approve(&mut change_tally, &epoch, (7, "b"), &[]);
    assert_eq!(
        (
            change_tally.approvers(change.digest(&epoch)),
            &change_tally.muted
        ),
        (all, &nodes("b"))
    );
}

#[test]
fn no_approval_set_is_read_that_is_longer_than_the_largest_network_allows() {
    let read = |bodies| Notice::decode(&Notice::ApprovalSet(vec![Bytes::new(); bodies]).encode());
    assert!(read(MAX_NODES + MAX_WISHES).is_ok());
    assert!(read(MAX_NODES + MAX_WISHES + 1).is_err());
}

#[test]
fn a_change_tally_is_blank_only_if_it_has_nothing_to_store() {
    let epoch = undealt();
    let approval_set = |bodies| move |_| vec![Notice::ApprovalSet(vec![Bytes::new(); bodies])];
    let mut unread = ChangeTally::new(&epoch);
    offer(&mut unread, &epoch, 1, approval_set(0));
    for change_tally in [
        unread,
        after(&epoch, approval_set(0)),
        after(&epoch, approval_set(99)),
        ChangeTally::new(&genesis("")),
    ] {
        assert!(!change_tally.is_blank(), "{change_tally:?}");
    }
}

#[test]
fn a_change_is_agreed_with_a_self_sufficient_set_and_lapses_once_one_is_without_it() {
    let epoch = undealt();
    let (mut change_tally, change) = (ChangeTally::new(&epoch), horizon(&epoch, 64));
    for (round, (authors, approves, since, bodies)) in (1..).zip([
        ("ab", true, None, 1),
        ("c", true, Some(3), 1),
        ("d", true, Some(3), 1),
        ("ab", false, Some(3), 1),
        ("c", false, None, 1),
        ("ab", true, Some(7), 1),
        ("abd", false, None, 0),
    ]) {
        approve(
            &mut change_tally,
            &epoch,
            (round, authors),
            &[&change][..approves.into()],
        );
        let agreed = change_tally.agreed(change.digest(&epoch));
        assert_eq!(
            (agreed.map(|(a, _)| a.since.0), change_tally.bodies().len()),
            (since, bodies),
            "{round}"
        );
    }
}

#[test]
fn the_founding_change_cannot_be_withdrawn() {
    let epoch = genesis("");
    let (mut change_tally, change) = (
        ChangeTally::new(&epoch),
        founding(&epoch).plan.change().clone(),
    );
    approve(&mut change_tally, &epoch, (1, "a"), &[&change]);
    approve(&mut change_tally, &epoch, (2, "a"), &[]);
    assert_eq!(
        (
            change_tally.agreements().count(),
            change_tally.bodies().len()
        ),
        (1, 1)
    );
}

#[test]
fn a_nodes_own_change_replaces_its_last_and_no_other() {
    let epoch = undealt();
    let mut change_tally = ChangeTally::new(&epoch);
    let changes = [
        horizon(&epoch, 64),
        horizon(&epoch, 32),
        moving(&epoch, 'a', "old:1"),
        moving(&epoch, 'b', "old:2"),
        moving(&epoch, 'a', "new:1"),
    ];
    for count in 1..=changes.len() {
        approve(
            &mut change_tally,
            &epoch,
            (count as u64, "abc"),
            &changes.each_ref()[..count],
        );
    }
    let is_agreed = changes.map(|change| change_tally.agreed(change.digest(&epoch)).is_some());
    assert_eq!(is_agreed, [true, true, false, true, true]);
}

#[test]
fn a_joint_change_wins_a_tie_and_an_own_one_counts_a_win_over_a_rival() {
    let epoch = undealt();
    let (own, joint) = (moving(&epoch, 'b', "new:1"), horizon(&epoch, 64));
    for (agreed, ready, horizon, wins) in [
        (&[&own][..], 1, 128, [0, 0, 0, 0]),
        (&[&own, &joint], 1, 128, [0, 1, 0, 0]),
        (&[&own, &joint], 2, 64, [0, 0, 0, 0]),
    ] {
        let mut change_tally = ChangeTally::new(&epoch);
        approve(&mut change_tally, &epoch, (1, "abc"), agreed);
        let id = |change: &&Change| change_tally.agreed(change.digest(&epoch)).unwrap().0.id;
        let ids = Vec::from_iter(agreed[..ready].iter().map(id));
        offer(&mut change_tally, &epoch, 2, |node| {
            let consent = |&id| Notice::Consent(Consent::new(id, node, Nonce([1; 16]), &key(node)));
            ids.iter().chain(&ids).map(consent).collect()
        });
        change_tally.read(&epoch, usize::MAX);
        let next = change_tally.next().unwrap();
        assert_eq!(next.config().params().horizon_rounds, horizon);
        assert!(next.seats().map(|(_, seat)| seat.wins).eq(wins) && change_tally.muted.is_empty());
    }
}

#[test]
fn a_step_checks_only_so_many_dealings_and_none_twice_or_beyond_a_quorum() {
    let epoch = genesis("");
    let (mut change_tally, agreement) = (ChangeTally::new(&epoch), founding(&epoch));
    offer(&mut change_tally, &epoch, 1, |node| {
        [(); 2]
            .map(|()| part(&agreement, agreement.id, node))
            .concat()
    });
    for (dealers, is_reading) in [("ab", true), ("abc", false)] {
        change_tally.read(&epoch, 2);
        let progress = change_tally.progress_of(agreement.id).unwrap();
        assert_eq!(
            (progress.tally.dealers(), change_tally.is_reading()),
            (nodes(dealers), is_reading)
        );
        assert_eq!(change_tally.next().is_none(), is_reading);
    }
    assert!(change_tally.muted.is_empty());
}

#[test]
fn a_stored_agreement_keeps_its_id() {
    let epoch = undealt();
    let (mut change_tally, change) = (ChangeTally::new(&epoch), horizon(&epoch, 64));
    approve(&mut change_tally, &epoch, (5, "abc"), &[&change]);
    let id = |change_tally: &ChangeTally| change_tally.agreed(change.digest(&epoch)).unwrap().0.id;
    assert_eq!(
        id(&change_tally.clone().restored(&epoch).unwrap()),
        id(&change_tally)
    );
}

#[test]
fn a_stored_change_tally_opens_only_in_an_epoch_that_it_fits() {
    let epoch = genesis("");
    let agreement = founding(&epoch);
    let closed = after(&epoch, |node| part(&agreement, agreement.id, node).into());
    assert!(closed.clone().restored(&epoch).is_some());
    assert!(closed.clone().restored(&genesis("another")).is_none());
    let mut stranger = closed;
    stranger.approval_sets.insert(NodeId(4), Default::default());
    assert!(stranger.restored(&epoch).is_none());
}
