//! `kith node`, and what all commands with live nodes need.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use kith_quic::{Node, Options};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The node's node.toml, or the directory that holds it.
    config: PathBuf,
    /// Record a trace into DIR/NAME.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Run although the network names an application. Safe only if that has no rule for transactions.
    #[arg(long)]
    without_rule: bool,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    log_to_stderr("info", output.is_json());
    tokio::runtime::Runtime::new()?.block_on(async {
        // A signal must still end the process while a slow trust file is checked.
        let mut options = Options::load(&args.config)?;
        let interrupted = interruption()?;
        let application = &options.network().config().params().application;
        ensure!(
            application.is_empty() || args.without_rule,
            "{}: the network is for the application {application:?}, whose rule for transactions \
             `kith node` does not have. Start the application instead, or give --without-rule if \
             it has no rule",
            args.config.display()
        );
        let name = options.name().to_owned();
        if let Some(dir) = args.record {
            options = options.with_trace(dir.join(&name));
        }
        let node = Node::start(options).await?;
        tokio::select! {
            outcome = node.stopped() => outcome,
            () = interrupted => node.shutdown().await,
        }
        .with_context(|| format!("{name} has stopped"))?;

        let state = node.status().ordering;
        let (round, commits) = (state.round, state.next_commit);
        output.report(
            &json!({ "name": name, "round": round, "commits": commits }),
            &format!("{name} has shut down in round {round}, after {commits} commits."),
        )?;
        Ok(Answer::Yes)
    })
}

/// Logs from `level` up, or as `RUST_LOG` says.
pub(super) fn log_to_stderr(level: &str, as_json: bool) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    if as_json {
        logs.json().init();
    } else {
        logs.with_ansi(io::stderr().is_terminal()).init();
    }
}

/// Catches SIGINT and SIGTERM from now on. The future is ready at the first.
fn interruption() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Runs `work` on a new runtime. A signal drops it, so that its temporary files are removed.
pub(super) fn run_interruptibly<T>(
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let interrupted = interruption()?;
        tokio::select! {
            outcome = work => outcome,
            () = interrupted => anyhow::bail!("interrupted"),
        }
    })
}
