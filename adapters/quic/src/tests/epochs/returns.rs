//! Nodes that stop, lose their log or stay away, and come back.

use std::fs;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;

use super::*;

#[tokio::test]
async fn all_nodes_may_stop_at_any_point_of_a_change() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    all_approve(&nodes, &Amendment::default().with_new_coin_key()).await;
    // Each life is longer than the last, so the change gets through however busy the machine is.
    let mut life = Duration::from_millis(10);
    while nodes.iter().any(|node| node.epoch().number() < 2) {
        under_load(&nodes, &mut count, tokio::time::sleep(life)).await;
        life = life * 3 / 2;
        let [a, b, c, d] = [0, 1, 2, 3].map(|node| nodes[node].shutdown());
        tokio::try_join!(a, b, c, d).unwrap();
        for (position, node) in nodes.iter_mut().enumerate() {
            *node = club.restart(position).await;
        }
        assert!(life < PATIENCE);
    }
    assert_all_needed(&mut nodes, &mut count).await;
}

#[tokio::test]
async fn a_node_without_its_log_votes_only_after_a_renewal() {
    let (club, mut count) = (Club::traced(), 0);
    let mut nodes = club.found().await;
    under_load(&nodes, &mut count, log(&nodes[0], 4)).await;
    assert_agree(&nodes, count).await;
    nodes[0].shutdown().await.unwrap();
    fs::remove_dir_all(club.home(0).join("data")).unwrap();
    assert!(Node::start(club.options(0)).await.is_err());

    nodes[0] = start_new(club.options(0)).await;
    // Its own submission waits for the seat.
    let waiting = soon(nodes[0].submit(transaction(count, 4)));
    count += 1;
    under_load(&nodes[1..], &mut count, waiting).await.unwrap();
    assert!(
        nodes[0]
            .epoch()
            .seat(nodes[0].status().node)
            .unwrap()
            .instance
            .is_some()
    );
    nodes[0].shutdown().await.unwrap();
    nodes[0] = club.restart(0).await;
    assert_all_needed(&mut nodes, &mut count).await;
    club.assert_replays(&nodes, 4).await;
}

/// The first founder accepts `transactions` alone, and is off while the others make `changes`.
async fn back_after(
    club: &Club,
    transactions: Vec<Bytes>,
    changes: &[Amendment],
) -> (Node, Vec<Node>) {
    let mut nodes = club.found().await;
    for node in &nodes[1..] {
        node.shutdown().await.unwrap();
    }
    nodes[0].submit_all(transactions).await.unwrap();
    nodes.remove(0).shutdown().await.unwrap();
    for (position, node) in (1..).zip(&mut nodes) {
        *node = club.restart(position).await;
    }
    for (next, change) in (2..).zip(changes) {
        all_approve(&nodes, change).await;
        all_reach(&nodes, next).await;
    }
    (club.restart(0).await, nodes)
}

fn returned(node: &Node) -> Vec<Vec<u8>> {
    let files = node.status().returned.into_iter();
    let text: String = files
        .map(|file| fs::read_to_string(file).unwrap())
        .collect();
    text.lines()
        .map(|line| STANDARD.decode(line).unwrap())
        .collect()
}

#[tokio::test]
async fn what_a_new_limit_excludes_is_returned_and_the_rest_commits_once() {
    let (club, large) = (Club::new(), transaction(9, 20_000));
    let transactions = vec![transaction(0, 8000), large.clone(), transaction(1, 8000)];
    let (first, mut nodes) = back_after(&club, transactions, &[with_limit(10_000)]).await;
    soon(first.reach_epoch(2)).await.unwrap();
    assert_eq!(returned(&first), [large]);
    first.submit(transaction(2, 8000)).await.unwrap();
    nodes.insert(0, first);
    assert_all_needed(&mut nodes, &mut 3).await;
}

#[tokio::test]
async fn a_node_that_was_removed_while_it_was_off_returns_its_transactions() {
    let club = Club::new();
    let changes = [
        Amendment::default().without_node("n1"),
        Amendment::default().with_new_coin_key(),
    ];
    let (leaver, nodes) = back_after(&club, vec!["one".into(), "two".into()], &changes).await;
    stands(&leaver, Standing::Left).await;
    assert_eq!(returned(&leaver), [b"one", b"two"]);
    leaver.shutdown().await.unwrap();
    assert_eq!(returned(&club.restart(0).await), [b"one", b"two"]);
    soon(nodes[0].submit(transaction(0, 4))).await.unwrap();
    assert_agree(&nodes, 1).await;
}

#[tokio::test]
#[ignore = "is slow, so .ci/run runs it apart"]
async fn slow_test_a_node_that_was_away_finds_a_network_of_strangers() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    nodes.remove(0).shutdown().await.unwrap();
    for leaver in 1..4 {
        let (next, members) = (
            nodes[0].epoch().number() + 1,
            [0, leaver + 1, leaver + 2, leaver + 3],
        );
        let newcomer = club.join(leaver + 3, &nodes[0], of(3, &members)).await;
        all_approve(&nodes, &club.replacement(leaver, members)).await;
        nodes.push(newcomer);
        under_load(&nodes[1..3], &mut count, all_reach(&nodes, next)).await;
        stands(&nodes[0], Standing::Left).await;
        nodes.remove(0).shutdown().await.unwrap();
    }
    // Its links are those of two epochs, and no more.
    until("few links", || nodes[0].links().unwrap().link_count() <= 4).await;

    nodes.insert(0, club.restart(0).await);
    assert_agree(&nodes, count).await;
    stands(&nodes[0], Standing::Unapproved).await;
    soon(nodes[0].consent(of(3, &[0, 4, 5, 6]))).await.unwrap();
    assert_all_needed(&mut nodes, &mut count).await;
}

#[tokio::test]
async fn a_node_whose_handovers_are_lost_says_where_to_get_them() {
    let club = Club::new();
    club.found().await[0].shutdown().await.unwrap();
    fs::remove_dir_all(club.home(0).join("handovers")).unwrap();
    let error = Node::start(club.options(0)).await.unwrap_err().to_string();
    assert!(error.contains("copy the directory `handovers`"), "{error}");
}
