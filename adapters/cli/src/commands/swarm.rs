//! `kith swarm`: many simulations, each picked whole by its seed.

use std::collections::BTreeMap;
use std::fmt::Write;

use kith_conformance::{Report, Scenario};
use serde_json::json;

use crate::output::{Answer, Output, progress};

/// More would only repeat the news.
const MAX_FAILURES: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The first seed.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many seeds to run.
    #[arg(long, value_name = "N", default_value_t = 100)]
    count: u64,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let bar = progress("seeds", args.count);
    let (mut ran, mut failed, mut text) = (0, Vec::new(), String::new());
    // For each hard case, the seeds in which it occurred.
    let mut occurred = BTreeMap::<_, u64>::new();
    for seed in args.seed..args.seed.saturating_add(args.count) {
        let scenario = Scenario::random(seed);
        let report = scenario.run()?;
        ran += 1;
        bar.inc(1);
        for (name, count) in report.coverage.counts() {
            *occurred.entry(name).or_default() += u64::from(count > 0);
        }
        if !report.violations.is_empty() {
            describe_failure(&mut text, seed, &scenario, &report)?;
            failed.push(seed);
        }
        if failed.len() == MAX_FAILURES {
            break;
        }
    }
    bar.finish_and_clear();
    eprint!("{text}");
    let mut summary = format!(
        "{ran} seeds, {} with a violation. Seeds with:\n",
        failed.len()
    );
    for (name, seeds) in &occurred {
        writeln!(summary, "{seeds:>8}  {}", name.replace('_', " "))?;
    }
    output.report(
        &json!({ "seeds": ran, "failed": failed, "occurred": occurred }),
        &summary,
    )?;
    Ok(failed.is_empty().into())
}

fn describe_failure(
    text: &mut String,
    seed: u64,
    scenario: &Scenario,
    report: &Report,
) -> std::fmt::Result {
    let (trust, params) = (&scenario.trust, &scenario.params);
    let faulty: Vec<_> = scenario
        .faulty
        .iter()
        .map(|&(node, how)| format!("{}:{how}", trust.name(node)))
        .collect();
    writeln!(
        text,
        "Seed {seed}: {} nodes, faulty {}, members {}, k = {}, horizon {}",
        trust.size(),
        faulty.join(","),
        trust.names(&report.members).join(","),
        params.fast_anchors,
        params.horizon_rounds,
    )?;
    for violation in &report.violations {
        writeln!(text, "Violated {violation}")?;
    }
    writeln!(text, "To repeat it: kith swarm --seed {seed} --count 1\n")
}
