//! `kith replay`: feeding traces to a fresh core.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use kith_core::ordering::BEHAVIOUR_REVISION;
use kith_trace::{Agreement, Compare, Error, Report, Trace, check_agreement};
use serde_json::{Value, json};

use crate::output::{Answer, Output, counted};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What `--record DIR` left at DIR/NAME, or one part of it. Several traces, or DIR itself, are
    /// also checked against each other.
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Compare commits and deliveries alone, for a core that was tuned after the recording. That is
    /// done unasked for a trace whose actions differ because another release wrote it.
    #[arg(long)]
    outputs_only: bool,
    #[command(flatten)]
    reading: Reading,
}

#[derive(clap::Args)]
pub(super) struct Reading {
    /// The most memory for the zeros that stand in for left-out transactions. It takes as much as
    /// the node held of the real ones.
    #[arg(long, value_name = "MIB", default_value_t = Trace::DEFAULT_MAX_STAND_IN_BYTES >> 20)]
    stand_in_mib: u64,
}

impl Reading {
    pub(super) fn open(&self, path: &Path) -> Result<Vec<Trace>, Error> {
        let bytes = self.stand_in_mib.saturating_mul(1 << 20);
        let traces = open_all(path)?.into_iter();
        Ok(traces.map(|t| t.with_max_stand_in_bytes(bytes)).collect())
    }
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let compare = if args.outputs_only {
        Compare::Outputs
    } else {
        Compare::Actions
    };
    let mut traces = Vec::new();
    for path in &args.traces {
        traces.extend(args.reading.open(path)?);
    }
    let agreement = (traces.len() > 1).then(|| check_agreement(&traces));
    let agreement = agreement.transpose()?;

    let (mut text, mut reports, mut each) = (String::new(), Vec::new(), Vec::new());
    for trace in &traces {
        let began = Instant::now();
        let report = trace.replay(compare)?;
        let took = began.elapsed();
        for line in describe(&report, took, compare) {
            text += &format!("{line}\n");
        }
        let mut json = to_json(json!(report), trace, &report);
        json["replay_s"] = took.as_secs_f64().into();
        each.push(json);
        reports.push(report);
    }
    let divergence = reports.iter().find_map(|report| report.divergence.as_ref());
    let json = match &agreement {
        None => each.remove(0),
        Some(agreement) => {
            text += &format!("{}\n", verdict(agreement, traces.len()));
            json!({
                "events": reports.iter().map(|report| report.events).sum::<u64>(),
                "commits": reports.iter().map(|report| report.commits).max(),
                "diverged_at": divergence.map(|divergence| divergence.index),
                "agreed": agreement.conflict.is_none(),
                "shared": agreement.shared,
                "conflict": agreement.conflict.as_ref().map(ToString::to_string),
                "traces": each,
            })
        }
    };
    output.report(&json, &text)?;
    Ok((divergence.is_none() && agreement.is_none_or(|a| a.conflict.is_none())).into())
}

/// The trace at `path`, or else the traces in its subdirectories.
fn open_all(path: &Path) -> Result<Vec<Trace>, Error> {
    let is_empty = |trace: &Result<_, _>| matches!(trace, Err(Error::Empty(_)));
    let trace = Trace::open(path);
    if is_empty(&trace) {
        let entries = path.read_dir().into_iter().flatten().flatten();
        let mut inner: Vec<_> = entries.map(|e| e.path()).filter(|p| p.is_dir()).collect();
        inner.sort();
        let found = inner.iter().map(Trace::open).filter(|t| !is_empty(t));
        let found = found.collect::<Result<Vec<_>, _>>()?;
        if !found.is_empty() {
            return Ok(found);
        }
    }
    Ok(vec![trace?])
}

/// `fields`, with those that both commands add for each trace.
pub(super) fn to_json(mut fields: Value, trace: &Trace, report: &Report) -> Value {
    fields["trace"] = trace.path().to_string_lossy().into();
    fields["diverged_at"] = report.divergence.as_ref().map(|at| at.index).into();
    fields
}

fn describe(report: &Report, took: Duration, compare: Compare) -> Vec<String> {
    let node = &report.node;
    let mut lines = Vec::from_iter(report.breaks.iter().map(|at| format!("{node}: {at}.")));
    if let Some(revision) = report.fell_back_from {
        lines.push(format!(
            "{node}: revision {revision} of the core wrote this trace, and this is revision {BEHAVIOUR_REVISION}, which acts differently. So outputs were compared, not actions."
        ));
    }
    if let Some(divergence) = &report.divergence {
        lines.push(format!("{node}: {divergence}"));
        if compare == Compare::Actions && report.fell_back_from.is_none() {
            lines.push("If the core has been tuned since, try --outputs-only.".into());
        }
        return lines;
    }
    let outputs = match report.machine {
        "ordering" | "follower" => "commit",
        _ => "delivered value",
    };
    let recorded = Duration::from_micros(report.recorded_micros);
    let epochs = match report.epochs {
        Some((first, last)) if first < last => format!(", from epoch {first} to {last}"),
        _ => String::new(),
    };
    lines.push(format!(
        "{node}: no divergence in {} and {}{epochs}. Recorded in {recorded:.1?}, replayed in {took:.1?}.",
        counted(report.events, "event"),
        counted(report.commits, outputs)
    ));
    if report.steered > 0 {
        lines.push(format!(
            "{node}: the core was steered back to the recorded path {}, and was given {} unchecked.",
            counted(report.steered, "time"),
            counted(report.adopted, "commit")
        ));
    }
    lines
}

fn verdict(agreement: &Agreement, traces: usize) -> String {
    match (&agreement.conflict, agreement.shared) {
        (Some(conflict), _) => conflict.to_string(),
        (None, 0) => "No two traces hold the same output, so none was compared.".into(),
        (None, shared) => {
            format!(
                "The {traces} traces agree on the {} that they share.",
                counted(shared, "output")
            )
        }
    }
}
