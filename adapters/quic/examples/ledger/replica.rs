//! One replica: a Kith node with the ledger on top. This is the part to copy.

use std::path::Path;
use std::sync::Arc;

use kith_quic::{Error, Node, Options};

use crate::Outcome;
use crate::ledger::{Ledger, Order};

/// Takes transactions from standard input until it closes, and prints the ledger after each change.
#[tokio::main]
pub(crate) async fn run(dir: &Path) -> Outcome {
    let node = Arc::new(Node::start(options(dir)?).await?);
    let (client, runtime) = (Arc::clone(&node), tokio::runtime::Handle::current());
    std::thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(Result::ok) {
            if let Err(error) = runtime.block_on(client.submit(line.clone())) {
                eprintln!("{line:?}: {error}");
            }
        }
        runtime.block_on(client.shutdown())
    });
    let print = |ledger: &Ledger| println!("{}", serde_json::json!(ledger));
    replicate(&node, dir, print).await
}

pub(crate) fn options(dir: &Path) -> Outcome<Options> {
    // The rule looks at the bytes alone. Balances change, so they are checked in `apply`.
    Ok(Options::load(dir)?.with_rule(|bytes| Order::parse(bytes).is_some()))
}

/// Applies commits until the node stops.
pub(crate) async fn replicate(node: &Node, dir: &Path, report: impl Fn(&Ledger)) -> Outcome {
    let path = dir.join("ledger.json");
    let mut ledger = Ledger::load(&path, node.genesis())?;
    let mut commits = node.commits(ledger.next);
    loop {
        report(&ledger);
        approve(node, &ledger).await?;
        loop {
            let Ok(commit) = commits.next().await else {
                return Ok(node.stopped().await?);
            };
            if ledger.apply(&commit) {
                break;
            }
        }
        ledger.save(&path)?;
    }
}

/// It goes by the state and not by the transaction, so a crash loses no approval. To approve the
/// same twice does no harm.
async fn approve(node: &Node, ledger: &Ledger) -> Outcome {
    // A ledger that replays an old epoch must not ask for what was wanted then.
    let is_current = ledger.epoch.number() == node.handovers().latest().number();
    if let Some(amendment) = ledger.wanted_change().filter(|_| is_current) {
        match node.approve(amendment).await {
            Err(Error::Objection(objection)) => eprintln!("no approval: {objection}"),
            Ok(_) | Err(Error::ShutDown) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
