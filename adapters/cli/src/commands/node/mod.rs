//! `kith node`, and what all commands with live nodes need.

mod log_queue;
#[cfg(test)]
mod tests;

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;
use std::{process, thread};

use anyhow::{Context, anyhow, bail, ensure};
use kith_core::CommitIndex;
use kith_core::epochs::Standing;
use kith_quic::{Node, Options, Role};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::MakeWriter;

use crate::output::{Answer, Output, counted};

/// How long the end of the process waits for an output that nobody reads.
const OUTPUT_TIMEOUT: Duration = Duration::from_secs(2);
/// Enough for all the HTTP connections that a node takes.
const WANTED_DESCRIPTORS: u64 = 4096;
const LACKS_RULE: &str = "`kith node` does not have the application's rule for transactions. \
    Start the application instead, or give --without-rule if it has no rule";

#[derive(clap::Args)]
#[command(after_help = "\
With --json, each line of the log on standard error is a JSON object, and one more goes to
standard output when the node has shut down. RUST_LOG filters the log.
SIGINT or SIGTERM stops the node cleanly. A second signal ends it at once. SIGHUP is ignored.")]
pub(crate) struct Args {
    /// The node's node.toml, or the directory that holds it.
    config: PathBuf,
    /// Record a trace into DIR/NAME.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Keep the bytes of the transactions in the trace.
    #[arg(long, requires = "record")]
    full_trace: bool,
    /// Run although the network names an application. Safe only if that has no rule for transactions.
    #[arg(long)]
    without_rule: bool,
    /// Come back after the log was lost. The node follows, and votes again from an epoch that the
    /// others open for it. A log from a backup needs no flag.
    #[arg(long)]
    rejoin: bool,
    /// Go on from this commit, with a new log unless the present one reaches it. The application
    /// brings its own state for that index.
    #[arg(long, value_name = "I", requires = "rejoin", value_parser = clap::value_parser!(u64).range(..=1 << 60))]
    from_commit: Option<u64>,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let (mut log, drain) = log_queue::start(io::stderr());
    log_to(log.clone(), "info", output.is_json());
    raise_descriptor_limit();
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.spawn(log_queue::report_gaps(log.error_counter()));
    let outcome = runtime.block_on(run_node(args, output));
    // Neither a thread that waits for the disk nor a full pipe may keep the process alive.
    runtime.shutdown_background();
    if let Err(error) = &outcome {
        log.write_all(format!("error: {error:#}\n").as_bytes())?;
    }
    drain(OUTPUT_TIMEOUT);
    process::exit(if outcome.is_ok() { 0 } else { 2 })
}

async fn run_node(args: Args, output: Output) -> anyhow::Result<()> {
    // With a handler, a file that reaches its size limit gives an error, and does not kill.
    let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    // A terminal that closes, or a tool that rotates logs, must not end the node.
    let _hang_up = signal(SignalKind::hangup())?;
    // A signal must still end the process while a slow trust file is checked.
    let has_leave_to_vote = args.without_rule;
    let options = load(args)?;
    let may_vote = has_leave_to_vote || options.network().config().params().application.is_empty();
    let (mut signals, name) = (Signals::catch()?, options.name().to_owned());
    let node = tokio::select! {
        node = Node::start(options) => node?,
        () = signals.reach(2) => bail!("{name} was ended by a second signal while it started"),
    };
    let stop = async {
        signals.reach(1).await;
        tracing::info!("shutting down; a second signal ends the process at once");
        tokio::select! {
            outcome = node.shutdown() => Ok(outcome?),
            () = signals.reach(2) => bail!("a second signal came before its log was closed"),
        }
    };
    let outcome: anyhow::Result<()> = tokio::select! {
        outcome = node.stopped() => outcome.map_err(Into::into),
        outcome = stop => outcome,
        () = invitation(&node), if !may_vote => {
            node.shutdown().await?;
            Err(anyhow!("a change asks it to vote, and {LACKS_RULE}"))
        }
    };
    outcome.with_context(|| format!("{name} has stopped"))?;

    let state = node.status().epochs.ordering;
    let (round, commits) = (state.round, state.next_commit);
    let when = match node.role() {
        Role::Voter => format!(" in round {round},"),
        _ => String::new(),
    };
    let json = json!({ "name": name, "round": round, "commits": commits });
    let commits = counted(commits.0, "commit");
    let text = format!("{name} has shut down{when} after {commits}.");
    let (done, reported) = mpsc::channel();
    thread::spawn(move || done.send(output.report(&json, &text)));
    Ok(reported.recv_timeout(OUTPUT_TIMEOUT).unwrap_or(Ok(()))?)
}

/// Until a follower is offered a seat, or has one.
async fn invitation(node: &Node) {
    loop {
        let status = node.status().epochs;
        let is_seated = status.latest.trust().find(node.name()).is_some();
        if is_seated || (status.standing == Standing::Follower && !status.changes.is_empty()) {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

fn load(args: Args) -> anyhow::Result<Options> {
    let mut options = Options::load(&args.config)?.without_rule();
    if args.rejoin {
        options = options.with_rejoin();
    }
    if let Some(index) = args.from_commit {
        options = options.with_first_commit(CommitIndex(index));
    }
    let application = &options.network().config().params().application;
    ensure!(
        application.is_empty() || args.without_rule || options.role() == Role::Follower,
        "{}: the network is for the application {application:?}, and {LACKS_RULE}",
        args.config.display()
    );
    Ok(match args.record.map(|dir| dir.join(options.name())) {
        Some(dir) => options
            .with_trace(dir)
            .with_trace_options(|trace| trace.full |= args.full_trace),
        None => options,
    })
}

/// It may fail. Under a lower limit the node takes fewer connections.
fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = WANTED_DESCRIPTORS.min(maximum.unwrap_or(u64::MAX));
    let current = current.map(|current| current.max(wanted));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

/// Logs from `level` up, except where `RUST_LOG` says otherwise.
pub(super) fn log_to_stderr(level: &str, as_json: bool) {
    log_to(io::stderr, level, as_json);
}

fn log_to(writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static, level: &str, as_json: bool) {
    let directives = std::env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default();
    let filter = EnvFilter::try_new(format!("{level},{}", directives.trim()));
    let filter = filter.unwrap_or_else(|_| EnvFilter::new(level));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(writer)
        .log_internal_errors(false);
    if as_json {
        logs.json().init();
    } else {
        logs.with_ansi(io::stderr().is_terminal()).init();
    }
}

/// SIGINT and SIGTERM, counted together.
struct Signals {
    interrupt: Signal,
    terminate: Signal,
    count: u32,
}

impl Signals {
    fn catch() -> io::Result<Self> {
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            count: 0,
        })
    }

    /// Waits until `count` signals have come in all.
    async fn reach(&mut self, count: u32) {
        while self.count < count {
            tokio::select! {
                _ = self.interrupt.recv() => {}
                _ = self.terminate.recv() => {}
            }
            self.count += 1;
        }
    }
}

/// Runs `work` on a new runtime. A signal drops it, so that its temporary files are removed.
pub(super) fn run_interruptibly<T>(
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let mut signals = Signals::catch()?;
        tokio::select! {
            outcome = work => outcome,
            () = signals.reach(1) => bail!("interrupted"),
        }
    })
}
