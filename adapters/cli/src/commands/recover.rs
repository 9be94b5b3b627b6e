//! `kith recover`: going on with the survivors of a network that has lost its quorums.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use kith_core::DecodeError;
use kith_core::epochs::{RecoveryError, RecoveryPlan, Report};
use kith_quic::{Error, Options};
use kith_trust::text::read_bytes;
use serde_json::json;

use crate::output::{Answer, Output};
use crate::trust_file;

/// More than a few of the largest epochs.
const MAX_FILE_BYTES: usize = 16 << 20;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Have a stopped voter give up its epoch for good, and write its report.
    Freeze {
        /// The node's node.toml, or the directory that holds it.
        config: PathBuf,
    },
    /// Make the plan from the survivors' reports. The same input gives everyone the same bytes.
    Plan {
        /// The next trust file. It names only nodes that have given a report.
        trust: PathBuf,
        /// The last report of each survivor.
        #[arg(value_name = "REPORT", required = true)]
        reports: Vec<PathBuf>,
        /// Where to write the plan.
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Nodes that have not frozen, and will never run again. Needed if they hold a quorum.
        #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
        destroyed: Vec<String>,
    },
    /// Have a stopped node go on with a plan at its next start. Compare the plan's digest first.
    Accept {
        /// The node's node.toml, or the directory that holds it.
        config: PathBuf,
        /// What `kith recover plan` has written.
        plan: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self, output: Output) -> anyhow::Result<Answer> {
        let outcome = match self {
            Self::Freeze { config } => freeze(&config, output),
            Self::Plan {
                trust,
                reports,
                out,
                destroyed,
            } => plan(&trust, &reports, (&out, &destroyed), output),
            Self::Accept { config, plan } => accept(&config, &plan, output),
        };
        let cause = outcome
            .as_ref()
            .err()
            .and_then(|error| error.downcast_ref());
        let Some(Error::Recovery(refusal)) = cause else {
            return outcome;
        };
        let refusal = refusal.to_string();
        output.refuse(&json!({ "error": refusal }), &refusal)?;
        Ok(Answer::No)
    }
}

fn freeze(config: &Path, output: Output) -> anyhow::Result<Answer> {
    let options = Options::load(config)?;
    let (name, report) = (options.name(), options.freeze()?);
    let path = std::path::absolute(options.state_dir().join(format!("{name}.report")))?;
    write(&path, &report.encode())?;
    let text = format!(
        "{name} is frozen. Send its report to the other survivors: {}",
        path.display()
    );
    output.report(&json!({ "name": name, "report": path }), &text)?;
    Ok(Answer::Yes)
}

fn plan(
    trust: &Path,
    reports: &[PathBuf],
    (out, destroyed): (&Path, &[String]),
    output: Output,
) -> anyhow::Result<Answer> {
    let Some(trust) = trust_file::load_admissible(trust)? else {
        return Ok(Answer::No);
    };
    let reports = reports
        .iter()
        .map(|path| read(path, "report", Report::decode));
    let reports = reports.collect::<anyhow::Result<Vec<_>>>()?;
    let destroyed = Vec::from_iter(destroyed.iter().map(|name| name.trim().to_owned()));
    let mut plan = RecoveryPlan::new(&trust, &reports, &[]);
    let needs_destroyed = matches!(plan, Err(RecoveryError::QuorumLeft(_)));
    if needs_destroyed {
        plan = RecoveryPlan::new(&trust, &reports, &destroyed);
    }
    let plan = plan.map_err(Error::Recovery)?;
    write(out, &plan.encode())?;
    let (digest, last_commit) = (plan.digest(), plan.last_commit());
    let text = format!(
        "Wrote {}. It keeps {}, and goes on with {}.\n\
         The nodes that have not frozen {}.\n\
         Compare its digest with the other survivors: {digest}\n\
         Then each runs: kith recover accept CONFIG {0}",
        out.display(),
        last_commit.map_or("no commit".into(), |last| format!(
            "the commits up to {last}"
        )),
        trust.names(trust.nodes()).join(", "),
        match needs_destroyed {
            true => "hold a quorum, and must never run again",
            false => "hold no quorum",
        },
    );
    let json = json!({
        "digest": digest,
        "last_commit": last_commit,
        "forced": Vec::from_iter(plan.epochs().map(|epoch| epoch.digest())),
        "unfrozen_hold_quorum": needs_destroyed,
    });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

fn accept(config: &Path, plan: &Path, output: Output) -> anyhow::Result<Answer> {
    let (options, plan) = (
        Options::load(config)?,
        read(plan, "plan", RecoveryPlan::decode)?,
    );
    options.accept(&plan)?;
    let (name, digest) = (options.name(), plan.digest());
    let text = format!("{name} has accepted the plan {digest}. Start it as usual.");
    output.report(&json!({ "name": name, "digest": digest }), &text)?;
    Ok(Answer::Yes)
}

fn read<T>(
    path: &Path,
    kind: &str,
    decode: fn(&[u8]) -> Result<T, DecodeError>,
) -> anyhow::Result<T> {
    let decoded = decode(&read_bytes(path, MAX_FILE_BYTES)?);
    decoded.with_context(|| format!("{} is no {kind} of `kith recover`", path.display()))
}

fn write(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}
