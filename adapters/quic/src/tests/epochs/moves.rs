//! Nodes that are not where their epoch says.

use kith_core::epochs::OwnChange;

use super::*;

#[tokio::test]
async fn nodes_that_come_back_at_other_addresses_commit_again_in_every_epoch() {
    let (club, (logs, _guard)) = (Club::new(), Logs::capture());
    for node in club.found().await {
        node.shutdown().await.unwrap();
    }
    let socket = |node: usize| club.sockets[node + 4].try_clone().unwrap();
    let told = |options: Options| {
        (0..4).fold(open(options), |options, node| {
            let address = socket(node).local_addr().unwrap().to_string();
            options.with_address(&name(node), &address).unwrap()
        })
    };
    let mut nodes = Vec::new();
    for node in 0..4 {
        let options = told(club.options(node)).with_socket(socket(node));
        nodes.push(Node::start(options).await.unwrap());
    }
    all_approve(&nodes, &with_limit(500)).await;
    all_reach(&nodes, 2).await;

    let follower = Options::member(club.network.clone(), key(9), club.home(9)).unwrap();
    let source = club.network.source("n2").unwrap();
    let follower = told(follower).with_address("n22", "127.0.0.1:1").unwrap();
    nodes.push(start_new(follower.with_name("f").with_sources([source])).await);
    soon(nodes[0].submit(transaction(0, 4))).await.unwrap();
    assert_agree(&nodes, 1).await;
    let hint = "`addresses` names n22, which is not in the network yet; did you mean `n2`?";
    logs.expect("f", hint).await;
}

#[tokio::test]
async fn the_handle_takes_no_change_with_an_address_that_cannot_be_dialled() {
    let club = Club::new();
    let node = start_new(club.options(0)).await;
    for address in ["a..b:1", "224.0.0.1:1", &format!("{}:1", "a".repeat(300))] {
        let mut change = OwnChange::default();
        change.address = Some(address.into());
        let card = epochs::Card::new(
            "n5",
            address,
            &kith_core::proof::SigningKey::from_seed(key(4).seed()),
        );
        let joining = Amendment::default().with_node(card, of(3, &[0, 1, 2, 3]));
        let errors = [
            soon(node.change(change.clone())).await.unwrap_err(),
            soon(node.change_with_new_key(change)).await.unwrap_err(),
            soon(node.approve(joining)).await.unwrap_err(),
        ];
        for error in errors {
            assert!(error.to_string().contains("is no address"), "{error}");
        }
    }
}
