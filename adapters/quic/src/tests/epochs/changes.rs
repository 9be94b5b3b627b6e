//! Founding a network, and changing it.

use kith_core::coin::CoinKind;
use kith_core::epochs::{LightClient, Objection, OwnChange, Stage};
use kith_core::ordering::Refusal;

use super::*;
use crate::{Error, Role, Source, SubmitError, Trouble};

fn own(adjust: impl FnOnce(&mut OwnChange)) -> OwnChange {
    let mut change = OwnChange::default();
    adjust(&mut change);
    change
}

#[tokio::test]
async fn founders_deal_a_coin_and_each_epochs_commits_are_proved_from_the_genesis() {
    let (club, mut count) = (Club::new(), 0);
    let first = start_new(club.options(0)).await;
    assert_eq!(first.epoch().config().coin_kind(), CoinKind::None);
    let mut nodes = vec![first];
    for node in 1..4 {
        nodes.push(start_new(club.options(node)).await);
    }
    soon(nodes[0].submit(transaction(0, 4))).await.unwrap();
    count += 1;
    under_load(&nodes, &mut count, all_reach(&nodes, 1)).await;
    assert_eq!(nodes[0].epoch().config().coin_kind(), CoinKind::Joint);
    all_approve(&nodes, &Amendment::default().with_new_coin_key()).await;
    under_load(&nodes, &mut count, all_reach(&nodes, 2)).await;
    assert_all_needed(&mut nodes, &mut count).await;

    for (number, first) in openings(&nodes[1], 2).await {
        for (index, number) in [
            (first.minus(2), number - 1),
            (first.minus(1), number - 1),
            (first, number),
        ] {
            assert_eq!(nodes[1].epoch_of(index).unwrap().number(), number);
            let proof = soon(nodes[1].epoch_proof(index, 0)).await.unwrap();
            let mut client = LightClient::new(club.network.genesis().clone(), of(3, &[0, 1, 2, 3]));
            client.follow(&proof.handovers).unwrap();
            assert_eq!(client.epoch().number(), number);
            assert_eq!(client.verify(&proof.proof).unwrap()[0].index, index);
        }
    }
}

#[tokio::test]
async fn a_follower_takes_the_place_of_a_founder_under_load() {
    let (club, mut count) = (Club::traced(), 0);
    let mut nodes = club.found_with(open).await;
    let source = club.network.source("n2").unwrap();
    let options = club.options(4).with_formula(of(3, &[1, 2, 3, 4]));
    let newcomer = start_new(options.with_sources([source])).await;
    soon(newcomer.submit(transaction(0, 4))).await.unwrap();
    count += 1;
    assert_eq!(newcomer.role(), Role::Follower);
    assert_eq!(
        (nodes[1].status().followers, nodes[2].status().followers),
        (1, 0)
    );

    let change = async {
        all_approve(&nodes, &club.replacement(0, [1, 2, 3, 4])).await;
        stands(&newcomer, Standing::Voter).await;
        stands(&nodes[0], Standing::Left).await;
    };
    under_load(&nodes[1..], &mut count, change).await;
    let refusal = SubmitError::Unable(Trouble::Standing(Standing::Left));
    assert_eq!(nodes[0].submit("late").await, Err(refusal));
    std::mem::replace(&mut nodes[0], newcomer)
        .shutdown()
        .await
        .unwrap();
    assert_all_needed(&mut nodes, &mut count).await;
    club.assert_replays(&nodes, 5).await;
}

#[tokio::test]
async fn a_node_changes_its_own_formula_unless_that_is_unsafe() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    let alone = nodes[0].change(own(|c| c.formula = Some(of(1, &[0]))));
    let refusal = soon(alone).await;
    assert!(
        matches!(refusal, Err(Error::Objection(Objection::Disjoint(_)))),
        "{refusal:?}"
    );
    let nowhere = nodes[0].change(own(|c| c.address = Some("no port".into())));
    assert!(matches!(nowhere.await, Err(Error::Invalid(_))));

    let formula = of(3, &[0, 1, 2]);
    let change = nodes[0].change(own(|c| c.formula = Some(formula.clone())));
    let epoch = under_load(&nodes, &mut count, soon(change)).await.unwrap();
    assert_eq!(
        (epoch.number(), epoch.formula(nodes[0].status().node)),
        (2, Some(&formula))
    );
    assert_eq!(nodes[0].status().epochs.wishes, []);
    assert_all_needed(&mut nodes, &mut count).await;
}

#[tokio::test]
async fn a_new_key_and_a_new_address_outlast_a_restart() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    let moved = club.sockets[7].try_clone().unwrap();
    let address = moved.local_addr().unwrap().to_string();
    let change = nodes[0].change_with_new_key(own(|c| c.address = Some(address.clone())));
    let epoch = under_load(&nodes, &mut count, soon(change)).await.unwrap();
    assert_eq!(epoch.holder_of(key(0).public_key()), None);
    assert_eq!(
        nodes[0].current_network().address(nodes[0].status().node),
        address
    );
    assert_agree(&nodes, count).await;

    nodes[0].shutdown().await.unwrap();
    nodes[0] = Node::start(club.options(0).with_socket(moved))
        .await
        .unwrap();
    assert_all_needed(&mut nodes, &mut count).await;
    let last = nodes[1].history().next_commit().minus(1);
    let proof = soon(nodes[1].proof(last)).await.unwrap();
    LightClient::new(epoch, of(3, &[0, 1, 2]))
        .verify(&proof)
        .unwrap();
}

#[tokio::test]
async fn an_approval_is_shown_and_can_be_withdrawn() {
    let club = Club::new();
    let nodes = club.found().await;
    let id = soon(nodes[0].approve(with_limit(500))).await.unwrap();
    let approvers = || {
        let changes = nodes[1].status().epochs.changes;
        changes
            .into_iter()
            .flat_map(|change| change.approvers)
            .collect::<Vec<_>>()
    };
    until("the approval", || approvers() == ["n1"]).await;
    assert!(nodes[0].withdraw(id).await.unwrap());
    assert!(!nodes[0].withdraw(id).await.unwrap());
    until("the withdrawal", || approvers().is_empty()).await;
}

#[tokio::test]
async fn a_leaver_takes_transactions_while_the_change_waits_for_a_newcomer() {
    let club = Club::new();
    let nodes = club.found().await;
    // The next epoch needs a newcomer who never comes.
    let change = club.replacement(0, [1, 2, 3, 4]);
    let all = of(4, &[1, 2, 3, 4]);
    let change = (1..5).fold(change, |change, node| {
        change.with_formula(&name(node), all.clone())
    });
    all_approve(&nodes, &change).await;
    until("agreement", || {
        let changes = nodes[0].status().epochs.changes;
        changes.iter().any(|change| change.stage == Stage::Consents)
    })
    .await;
    assert_ne!(nodes[0].health(), Err(Trouble::Leaving));
    nodes[0].submit(transaction(0, 4)).await.unwrap();
    assert_agree(&nodes, 1).await;
}

#[tokio::test]
async fn a_follower_whose_source_lacks_a_signature_of_the_handover_turns_to_the_voters() {
    let club = Club::new();
    let nodes = club.found_with(open).await;
    nodes[3].shutdown().await.unwrap();
    all_approve(&nodes[..3], &with_limit(500)).await;
    all_reach(&nodes[..3], 2).await;
    // The source is a follower that never learns of the fourth signature.
    let relay = start_new(open(club.options(4))).await;
    soon(relay.reach_epoch(2)).await.unwrap();
    relay.shutdown().await.unwrap();
    let source = |node| {
        let card = card(node, &club.sockets[node]);
        [Source::at(key(node).public_key(), &card.address)]
    };
    let relay = Node::start(open(club.options(4)).with_sources(source(7)))
        .await
        .unwrap();
    let late = Node::start(open(club.options(3))).await.unwrap();
    soon(late.reach_epoch(2)).await.unwrap();

    let options = club.options(5).with_formula(of(4, &[0, 1, 2, 3]));
    let follower = start_new(options.with_sources(source(4))).await;
    soon(follower.reach_epoch(2)).await.unwrap();
    assert_eq!(
        relay
            .handovers()
            .try_handover(1)
            .unwrap()
            .unwrap()
            .signers()
            .len(),
        3
    );
}

#[tokio::test]
async fn a_node_votes_under_a_formula_that_it_was_handed_only_once_it_consents() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    let formula = of(3, &[0, 1, 2]);
    all_approve(
        &nodes[1..],
        &Amendment::default().with_formula("n1", formula.clone()),
    )
    .await;
    stands(&nodes[0], Standing::Unapproved).await;
    assert_eq!(
        nodes[0].health(),
        Err(Trouble::Standing(Standing::Unapproved))
    );
    soon(nodes[1].submit(transaction(0, 4))).await.unwrap();
    count += 1;
    assert_agree(&nodes, count).await;

    soon(nodes[0].consent(formula)).await.unwrap();
    assert_eq!(nodes[0].role(), Role::Voter);
    assert_all_needed(&mut nodes, &mut count).await;
}

#[tokio::test]
async fn a_released_network_takes_the_fast_lane_and_new_limits_under_a_batch_rule() {
    let (net, mut nodes, mut count) = (Net::new(4), Vec::new(), 0);
    for node in 0..4 {
        let options = net
            .options(node)
            .with_batch_rule(|batch| !batch.contains(&&b"bad"[..]));
        nodes.push(Node::start(options).await.unwrap());
    }
    let mut settings = with_limit(500).settings();
    settings.fast_lane = Some(true);
    let change = async {
        log(&nodes[0], 3).await;
        all_approve(&nodes, &Amendment::default().with_settings(settings)).await;
        all_reach(&nodes, 1).await;
    };
    under_load(&nodes, &mut count, change).await;
    assert!(nodes[0].epoch().is_bound() && nodes[0].status().epochs.ordering.roster.is_some());
    for (transaction, reason) in [
        (transaction(0, 501), Refusal::TooLarge),
        ("bad".into(), Refusal::Rule),
    ] {
        assert_eq!(
            nodes[0].submit(transaction).await,
            Err(SubmitError::Refused {
                position: 0,
                reason
            })
        );
    }
    nodes[0].shutdown().await.unwrap();
    nodes[0] = net.start(0).await;
    assert_all_needed(&mut nodes, &mut count).await;
    assert!(
        log(&nodes[0], count as usize)
            .await
            .pop()
            .unwrap()
            .time_ms()
            .is_some()
    );
}

/// `kith approve` would take it for one that has accepted its formula, and not consent.
#[tokio::test]
async fn a_survey_calls_no_node_a_voter_of_an_epoch_that_it_has_yet_to_reach() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    for epoch in 2..7 {
        nodes.pop().unwrap().shutdown().await.unwrap();
        all_approve(&nodes, &with_limit(1000 - epoch as u32)).await;
        under_load(&nodes, &mut count, all_reach(&nodes, epoch)).await;
        let late = club.restart(3).await;
        let reached = || late.status().epochs.epoch.number();
        soon(async {
            while reached() < epoch {
                let survey = kith_node::testing::survey(&late);
                assert!(reached() >= survey.epoch.number() || survey.standing == Standing::Behind);
                tokio::task::yield_now().await;
            }
        })
        .await;
        nodes.push(late);
    }
}
