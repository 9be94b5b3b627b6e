//! `kith demo`: order transactions over QUIC on loopback, and compare the logs.

pub(super) mod cluster;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytes::Bytes;
use indicatif::ProgressBar;
use kith_core::CommitIndex;
use kith_core::ordering::Commit;
use kith_core::trust::{Admissible, Formula, Trust};
use kith_quic::Node;
use kith_trust::TrustFile;
use serde_json::json;

use super::init::NetworkArgs;
use super::node::{log_to_stderr, run_interruptibly};
use crate::output::{Answer, Output, counted, progress};
use crate::{logs, trust_file};

/// A node is given up when it has committed no transaction for this long.
const TIMEOUT: Duration = Duration::from_secs(120);
/// How many transactions a node is handed at once.
const BATCH: usize = 1024;
/// Up to this many nodes, the summary shows whom each trusts.
const MAX_NODES_SHOWN: usize = 12;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file. Without it, a built-in system of seven nodes with three different formulas.
    trust: Option<PathBuf>,
    /// How many transactions to order, spread over all nodes. All logs are held in memory.
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u64).range(..=10_000_000))]
    transactions: u64,
    /// Write each node's transactions to DIR/NAME.log, as hex.
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,
    /// Record each node's trace into DIR/NAME.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    #[command(flatten)]
    network: NetworkArgs,
}

/// One node's commits, up to the one with the last transaction.
type Log = Vec<Commit>;

fn transactions(log: &Log) -> impl Iterator<Item = &[u8]> {
    log.iter().flat_map(Commit::transactions).map(|t| t.bytes)
}

/// Padded, so that they sort by number.
fn transaction(number: u64) -> Bytes {
    format!("payment {number:08}").into()
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let trust = match &args.trust {
        Some(path) => trust_file::load_admissible(path)?,
        None => Some(built_in()?),
    };
    let Some(trust) = trust else {
        return Ok(Answer::No);
    };
    log_to_stderr("error", false);
    let (logs, took) = run_interruptibly(order(&trust, &args))?;
    if let Some(dir) = &args.logs {
        for (name, log) in trust.names(trust.nodes()).into_iter().zip(&logs) {
            logs::write(dir, name, transactions(log))?;
        }
    }

    let counts: Vec<_> = logs.iter().map(|log| transactions(log).count()).collect();
    let committed = counts.iter().min().unwrap_or(&0);
    let mut held: Vec<_> = transactions(&logs[0]).collect();
    held.sort_unstable();
    let has_each_once = held.into_iter().eq((0..args.transactions).map(transaction));
    let agreed = has_each_once && logs.iter().all(|log| *log == logs[0]);
    let (commits, digest) = (logs[0].len(), logs[0].last().map(Commit::digest));
    let mut text = describe(&trust);
    if agreed {
        text += &format!(
            "Ordered {} in {}, in {:.2} s.\n\
             Every node has the same log, with each transaction once.\n",
            counted(*committed, "transaction"),
            counted(commits, "commit"),
            took.as_secs_f64()
        );
        text.extend(digest.map(|digest| format!("Its digest is {digest}.")));
    } else {
        let total = counted(args.transactions, "transaction");
        text += &format!("The logs are incomplete or differ. Of {total}:\n");
        for (name, count) in trust.names(trust.nodes()).into_iter().zip(&counts) {
            text += &format!("  {name} has {count}\n");
        }
    }
    let json = json!({
        "nodes": trust.size(),
        "committed": committed,
        "agreed": agreed,
        "commits": commits,
        "digest": digest,
        "seconds": took.as_secs_f64(),
    });
    output.report(&json, &text)?;
    Ok(agreed.into())
}

fn built_in() -> anyhow::Result<Admissible> {
    let file = TrustFile::parse(include_bytes!("system.toml"), "the built-in system")?;
    Ok(kith_trust::admit(file.into_trust())?)
}

async fn order(trust: &Admissible, args: &Args) -> anyhow::Result<(Vec<Log>, Duration)> {
    let dir = tempfile::Builder::new().prefix("kith-demo").tempdir()?;
    let record = |options| cluster::record_into(args.record.as_deref(), options);
    let nodes = cluster::start(trust, args.network.params(), dir.path(), record).await?;
    let (total, size, started) = (args.transactions, nodes.len(), Instant::now());
    let bar = progress("ordering", total * size as u64);
    let mut tasks = Vec::new();
    for (node, first) in nodes.iter().cloned().zip(0..) {
        let (share, bar) = ((first..total).step_by(size), bar.clone());
        let run = async move { tokio::try_join!(submit(&node, share), follow(&node, total, bar)) };
        tasks.push(tokio::spawn(run));
    }
    let mut logs = Vec::new();
    for task in tasks {
        logs.push(task.await??.1);
    }
    let took = started.elapsed();
    bar.finish_and_clear();
    cluster::shut_down(nodes).await?;
    Ok((logs, took))
}

async fn submit(node: &Node, mut numbers: impl Iterator<Item = u64>) -> anyhow::Result<()> {
    loop {
        let batch: Vec<_> = numbers.by_ref().take(BATCH).map(transaction).collect();
        if batch.is_empty() {
            return Ok(());
        }
        match tokio::time::timeout(TIMEOUT, node.submit_all(batch)).await {
            Ok(submitted) => submitted?,
            // The logs will show it.
            Err(_) => return Ok(()),
        }
    }
}

async fn follow(node: &Node, total: u64, bar: ProgressBar) -> anyhow::Result<Log> {
    let (mut commits, mut log, mut seen) = (node.commits(CommitIndex(0)), Vec::new(), 0);
    let mut deadline = tokio::time::Instant::now() + TIMEOUT;
    while seen < total
        && let Ok(commit) = tokio::time::timeout_at(deadline, commits.next()).await
    {
        let commit = commit?;
        let count = commit.transaction_count() as u64;
        if count > 0 {
            deadline = tokio::time::Instant::now() + TIMEOUT;
        }
        seen += count;
        bar.inc(count);
        log.push(commit);
    }
    Ok(log)
}

fn describe(trust: &Trust) -> String {
    let (nodes, formulas) = (trust.size(), trust.formulas());
    let mut text = format!(
        "{} over QUIC on loopback, with {}.\n",
        counted(nodes, "node"),
        counted(formulas.len(), "trust formula")
    );
    for formula in formulas.iter().filter(|_| nodes <= MAX_NODES_SHOWN) {
        let nodes = trust.nodes().iter();
        let users = nodes.filter(|&node| trust.formula(node) == formula);
        let users = trust.names(&users.collect()).join(", ");
        text += &format!("  {users}: {}\n", spell(trust, formula));
    }
    text
}

fn spell(trust: &Trust, formula: &Formula) -> String {
    let names = trust.names(formula.nodes()).into_iter().map(String::from);
    let inner = formula.inner().iter().map(|inner| spell(trust, inner));
    let entries: Vec<_> = names.chain(inner).collect();
    match formula.threshold() {
        all if all == entries.len() => format!("all of ({})", entries.join(", ")),
        some => format!("{some} of ({})", entries.join(", ")),
    }
}
