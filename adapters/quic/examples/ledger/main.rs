//! A ledger on four replicas, each a process of its own. One is killed, and resumes.

mod ledger;
mod replica;

use std::io::{BufRead, BufReader, Write};
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use kith_core::ordering::Params;
use kith_quic::Network;
use kith_quic::files::{self, Settings};
use kith_trust::TrustFile;

use crate::ledger::Ledger;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const TRUST: &str = r#"
version = 1
groups.banks = "3 of (north, east, south, west)"
nodes.north.quorums = "banks"
nodes.east.quorums = "banks"
nodes.south.quorums = "banks"
nodes.west.quorums = "all of (west, banks)"
"#;

fn main() -> Outcome {
    if let Some(dir) = std::env::args_os().nth(1) {
        return replica::run(Path::new(&dir));
    }
    let root = tempfile::tempdir()?;
    let dirs = deal(root.path())?;
    let mut replicas = dirs
        .iter()
        .map(|dir| Replica::start(dir))
        .collect::<Outcome<Vec<_>>>()?;

    println!("Alice has 100, and spends 70 at each of two replicas.");
    replicas[0].submit("alice bob 70")?;
    replicas[1].submit("alice carol 70")?;
    let before = replicas[3].await_transfers(2)?;
    println!("One payment bounced: {:?}", before.balances);

    println!("West is killed, and Dave pays on without it.");
    drop(replicas.pop());
    (0..10).try_for_each(|turn| replicas[turn % 3].submit("dave erin 5"))?;
    replicas[0].await_transfers(12)?;

    replicas.push(Replica::start(&dirs[3])?);
    let resumed = replicas[3].await_transfers(0)?;
    println!(
        "West resumes at commit {}, and takes a payment.",
        resumed.next
    );
    assert_eq!(resumed.hash(), before.hash());
    replicas[3].submit("erin alice 20")?;

    let ledgers = replicas
        .iter_mut()
        .map(|replica| replica.await_transfers(13))
        .collect::<Outcome<Vec<_>>>()?;
    assert!(
        ledgers
            .iter()
            .all(|ledger| ledger.hash() == ledgers[0].hash())
    );
    assert_eq!((ledgers[0].bounced, ledgers[0].balances["alice"]), (1, 50));
    println!(
        "All four have {:?}, with the hash {}",
        ledgers[0].balances,
        ledgers[0].hash()
    );
    Ok(())
}

/// What `kith init` does, on free ports.
fn deal(root: &Path) -> Outcome<Vec<PathBuf>> {
    let file = TrustFile::parse(TRUST.as_bytes(), "TRUST")?;
    let trust = kith_trust::admit(file.trust().clone())?;
    let sockets = trust
        .nodes()
        .iter()
        .map(|_| UdpSocket::bind("127.0.0.1:0"))
        .collect::<Result<Vec<_>, _>>()?;
    let addresses = sockets
        .iter()
        .map(|socket| Ok(socket.local_addr()?.to_string()));
    let mut params = Params::fast_lane();
    params.application = "ledger 1".into();
    let (network, secrets) = Network::deal(
        trust.clone(),
        params,
        addresses.collect::<Outcome<Vec<_>>>()?,
    )?;
    let create = |secret: &kith_quic::Secret| {
        let dir = root.join(trust.name(secret.node()));
        files::create(&dir, &file, &network, secret, &Settings::default())?;
        Ok(dir)
    };
    secrets.iter().map(create).collect()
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

    fn submit(&mut self, transfer: &str) -> Outcome {
        Ok(writeln!(
            self.process.stdin.as_ref().ok_or("no input")?,
            "{transfer}"
        )?)
    }

    fn await_transfers(&mut self, count: u64) -> Outcome<Ledger> {
        for line in (&mut self.reports).lines() {
            let ledger: Ledger = serde_json::from_str(&line?)?;
            if ledger.transfers >= count {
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
