//! Five replicas in one process.

use std::sync::Arc;
use std::time::Duration;

use kith_core::epochs::Card;
use kith_core::proof::SigningKey;
use kith_quic::{Node, Role};
use tokio::sync::watch;

use crate::ledger::Ledger;
use crate::setup::{self, FOUNDERS, NEWCOMER};
use crate::{Outcome, replica};

#[tokio::test]
async fn a_transaction_adds_a_validator_that_is_then_needed_for_a_quorum() -> Outcome {
    tokio::time::timeout(Duration::from_secs(180), story()).await?
}

async fn story() -> Outcome {
    let root = tempfile::tempdir()?;
    let (admission, sockets) = setup::prepare(root.path())?;
    let (mut nodes, mut ledgers) = (Vec::new(), Vec::new());
    for (name, socket) in FOUNDERS.into_iter().chain([NEWCOMER]).zip(sockets) {
        let dir = root.path().join(name);
        let node = Arc::new(Node::start(replica::options(&dir)?.with_socket(socket)).await?);
        let (sender, ledger) =
            watch::channel(Ledger::load(&dir.join("ledger.json"), node.genesis())?);
        nodes.push(node.clone());
        ledgers.push(ledger);
        let report = move |ledger: &Ledger| _ = sender.send_replace(ledger.clone());
        tokio::spawn(async move { replica::replicate(&node, &dir, report).await.unwrap() });
    }
    let mut reach = async |replica: usize, epoch, orders| -> Outcome<Ledger> {
        let ledger = ledgers[replica].wait_for(|l| l.epoch.number() >= epoch && l.orders >= orders);
        Ok(ledger.await?.clone())
    };

    // None of these may hold up the card that follows them.
    let key = SigningKey::from_seed(&[7; 32]);
    let card = |name, address| Card::new(name, address, &key);
    let mut forged = card("forged", "127.0.0.1:9");
    forged.key = SigningKey::from_seed(&[8; 32]).public_key();
    for card in [
        card("north", "127.0.0.1:9"),
        card("no name", "127.0.0.1:9"),
        card("lost", "nowhere"),
        forged,
    ] {
        let order = format!("admit {}", serde_json::to_string(&card)?);
        nodes[0].submit(order).await?;
    }
    // It may come before the founders have dealt their coin, so that another change passes first.
    nodes[0].submit(admission.clone()).await?;
    nodes[1].submit(admission).await?;
    let grown = reach(4, 2, 5).await?;
    assert_eq!(
        grown.validators(),
        ["north", "east", "south", "west", "centre"]
    );

    reach(0, 2, 6).await?;
    nodes[0].shutdown().await?;
    nodes[4].reach_epoch(2).await?;
    nodes[4].submit("alice bob 70").await?;
    let last = reach(4, 2, 7).await?;
    assert!(last.epoch.number() == 2 && last.balances["bob"] == 70 && last.bounced >= 4);
    assert_eq!(nodes[4].role(), Role::Voter);
    for replica in 1..4 {
        assert_eq!(reach(replica, 2, 7).await?.hash(), last.hash());
    }
    for node in nodes {
        node.shutdown().await?;
    }
    Ok(())
}
