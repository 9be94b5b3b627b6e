//! A ledger on four replicas, each a process of its own. One is killed and resumes, and a transaction
//! adds a fifth.

mod ledger;
mod replica;
mod setup;
#[cfg(test)]
mod tests;
mod validators;

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::ledger::Ledger;
use crate::setup::{FOUNDERS, NEWCOMER};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Outcome {
    if let Some(dir) = std::env::args_os().nth(1) {
        return replica::run(Path::new(&dir));
    }
    let root = tempfile::tempdir()?;
    let (admission, _) = setup::prepare(root.path())?;
    let start = |name| Replica::start(&root.path().join(name));
    let mut replicas = FOUNDERS
        .into_iter()
        .map(start)
        .collect::<Outcome<Vec<_>>>()?;
    replicas[3].await_ledger(1, 0)?;
    println!("Four banks have founded a network, and have made its coin together.");

    println!("Alice has 100, and spends 70 at each of two replicas.");
    replicas[0].submit("alice bob 70")?;
    replicas[1].submit("alice carol 70")?;
    let before = replicas[3].await_ledger(1, 2)?;
    println!("One payment bounced: {:?}", before.balances);

    println!("West is killed, and Dave pays on without it.");
    drop(replicas.pop());
    (0..10).try_for_each(|turn| replicas[turn % 3].submit("dave erin 5"))?;
    replicas[0].await_ledger(1, 12)?;

    replicas.push(start("west")?);
    let resumed = replicas[3].await_ledger(0, 0)?;
    println!(
        "West resumes at commit {}, and takes a payment.",
        resumed.next
    );
    assert_eq!(resumed.hash(), before.hash());
    replicas[3].submit("erin alice 20")?;

    println!("A transaction admits Centre. Each replica derives the same change, and approves it.");
    replicas.push(start(NEWCOMER)?);
    replicas[0].submit(&admission)?;
    let grown = replicas[4].await_ledger(2, 14)?;
    println!(
        "In epoch {} these validate: {:?}",
        grown.epoch.number(),
        grown.validators()
    );

    println!("North is killed. The others need Centre for a quorum, and it takes a payment.");
    drop(replicas.remove(0));
    replicas[3].submit("erin frank 30")?;
    let ledgers = replicas
        .iter_mut()
        .map(|replica| replica.await_ledger(2, 15));
    let ledgers = ledgers.collect::<Outcome<Vec<_>>>()?;
    let (last, hash) = (&ledgers[0], ledgers[0].hash());
    assert!(ledgers.iter().all(|ledger| ledger.hash() == hash));
    assert_eq!(
        (last.bounced, last.balances["alice"], last.balances["frank"]),
        (1, 50, 30)
    );
    println!("All four have {:?}, with the hash {hash}", last.balances);
    Ok(())
}

/// A child process, which is killed when this is dropped.
struct Replica {
    process: Child,
    reports: BufReader<ChildStdout>,
}

impl Replica {
    fn start(dir: &Path) -> Outcome<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let mut process = command
            .arg(dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let reports = BufReader::new(process.stdout.take().ok_or("no output")?);
        Ok(Self { process, reports })
    }

    fn submit(&mut self, order: &str) -> Outcome {
        let mut input = self.process.stdin.as_ref().ok_or("no input")?;
        Ok(writeln!(input, "{order}")?)
    }

    fn await_ledger(&mut self, epoch: u64, orders: u64) -> Outcome<Ledger> {
        for line in (&mut self.reports).lines() {
            let ledger: Ledger = serde_json::from_str(&line?)?;
            if ledger.epoch.number() >= epoch && ledger.orders >= orders {
                return Ok(ledger);
            }
        }
        Err("a replica has stopped".into())
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
