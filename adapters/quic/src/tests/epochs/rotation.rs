//! A key that a node has changed from is erased, and the node is still found.

use std::fs;

use kith_core::NodeId;
use kith_core::epochs::OwnChange;

use super::*;

/// Returns once the old key is gone from the node's files.
async fn rotate(club: &Club, nodes: &[Node], node: usize) {
    let old = nodes[node].current_network().key(nodes[node].status().node);
    let change = nodes[node].change_with_new_key(OwnChange::default());
    all_reach(nodes, soon(change).await.unwrap().number()).await;
    until("the erasure", || {
        kith_node::testing::keys(club.options(node))
            .1
            .contains(&old)
    })
    .await;
}

#[tokio::test]
async fn an_old_key_is_erased_and_no_link_takes_it() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found().await;
    rotate(&club, &nodes, 0).await;
    let (second, then) = (
        kith_node::testing::keys(club.options(0)).0,
        nodes[0].current_network(),
    );
    rotate(&club, &nodes, 0).await;
    let stored = fs::read_to_string(club.home(0).join("keys.toml")).unwrap();
    assert!(!stored.contains(&hex::encode(second.seed())));

    for _ in ["before a restart", "and after it"] {
        let now = nodes[0].current_network();
        for (network, is_taken) in [(&club.network, false), (&then, false), (&now, true)] {
            let mock = Mock::new(network, &key(7), UdpSocket::bind("127.0.0.1:0").unwrap());
            assert_eq!(soon(mock.connect(NodeId(0))).await.is_ok(), is_taken);
        }
        let mut back = OwnChange::default();
        back.key = Some(key(0).public_key());
        let error = soon(nodes[0].change(back)).await.unwrap_err().to_string();
        assert!(error.contains("does not hold the key"), "{error}");
        nodes[0].shutdown().await.unwrap();
        nodes[0] = club.restart(0).await;
    }

    nodes[0].shutdown().await.unwrap();
    fs::remove_dir_all(club.home(0).join("data")).unwrap();
    nodes[0] = Node::start(club.options(0).with_rejoin()).await.unwrap();
    all_reach(&nodes, 4).await;
    stands(&nodes[0], Standing::Voter).await;
    assert_all_needed(&mut nodes, &mut count).await;
}

#[tokio::test]
async fn a_voter_and_a_follower_that_were_off_find_nodes_that_have_all_changed_their_keys() {
    let (club, mut count) = (Club::new(), 0);
    let mut nodes = club.found_with(open).await;
    let source = club.network.source("n1").unwrap();
    let follower = |node| club.options(node).with_sources([source.clone()]);
    let running = start_new(follower(4)).await;
    nodes.pop().unwrap().shutdown().await.unwrap();
    for node in 0..3 {
        rotate(&club, &nodes, node).await;
    }
    // This ends the link that the follower has made under the old key.
    nodes[0].shutdown().await.unwrap();
    nodes[0] = Node::start(open(club.options(0))).await.unwrap();

    let followers = [running, start_new(follower(5)).await];
    nodes.insert(0, club.restart(3).await);
    all_reach(&nodes, 4).await;
    assert_all_needed(&mut nodes, &mut count).await;
    assert_agree(&followers, count).await;
}
