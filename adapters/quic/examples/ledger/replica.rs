//! One replica: a Kith node with the ledger on top. This is the part to copy.

use std::path::Path;
use std::sync::Arc;

use kith_quic::{Node, Options};

use crate::Outcome;
use crate::ledger::{Ledger, Transfer};

/// Takes transfers from standard input until it closes, and prints the ledger after each change.
#[tokio::main]
pub(crate) async fn run(dir: &Path) -> Outcome {
    // The rule looks at the bytes alone. Balances change, so they are checked in `apply`.
    let options = Options::load(dir)?.with_rule(|bytes| Transfer::parse(bytes).is_some());
    let node = Arc::new(Node::start(options).await?);
    let (client, runtime) = (Arc::clone(&node), tokio::runtime::Handle::current());
    std::thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(Result::ok) {
            if let Err(error) = runtime.block_on(client.submit(line.clone())) {
                eprintln!("{line:?}: {error}");
            }
        }
        runtime.block_on(client.shutdown())
    });

    let path = dir.join("ledger.json");
    let mut ledger = Ledger::load(&path)?;
    let mut commits = node.commits(ledger.next);
    println!("{}", serde_json::to_string(&ledger)?);
    while let Ok(commit) = commits.next().await {
        ledger.apply(&commit);
        if commit.transaction_count() > 0 {
            ledger.save(&path)?;
            println!("{}", serde_json::to_string(&ledger)?);
        }
    }
    Ok(node.stopped().await?)
}
