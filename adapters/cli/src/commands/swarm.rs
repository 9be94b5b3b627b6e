//! `kith swarm`: many simulations, each picked whole by its seed.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use anyhow::Context;
use kith_conformance::{Coverage, Cut, Report, Scenario, run_in_order};
use serde_json::json;

use crate::output::{Answer, Output, counted, progress};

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
    /// How many seeds to run at once. The results do not depend on it. By default, one for each core.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Leave these things out of each scenario, in this order, as a failure's report lists them.
    #[arg(long, value_name = "CUT", value_delimiter = ',')]
    without: Vec<Cut>,
    /// Report a failing seed as it is, and do not look for a smaller scenario that fails too.
    #[arg(long)]
    no_shrink: bool,
}

/// What is kept of one seed's run.
struct Outcome {
    coverage: Coverage,
    /// What went wrong, if anything did.
    failure: Option<String>,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let bar = progress("seeds", args.count);
    let (mut ran, mut failed, mut text) = (0_u64, Vec::new(), String::new());
    // For each hard case and each kind of packet, the seeds in which it occurred.
    let mut occurred = BTreeMap::<_, u64>::new();
    let jobs = args.jobs.and_then(|jobs| NonZeroUsize::new(jobs.into()));
    let seeds = args.seed..args.seed.saturating_add(args.count);
    let (work, mut error) = (|seed| (seed, run_seed(seed, &args)), Ok(()));
    run_in_order(seeds, jobs, work, |(seed, outcome)| {
        let Ok(outcome) = outcome.map_err(|reason| error = Err(reason)) else {
            return ControlFlow::Break(());
        };
        ran += 1;
        bar.inc(1);
        let sent = outcome
            .coverage
            .sent
            .iter()
            .map(|(kind, &count)| (format!("sent_{kind}"), count));
        let cases = outcome
            .coverage
            .counts()
            .map(|(case, count)| (case.to_owned(), count));
        for (name, count) in cases.chain(sent) {
            *occurred.entry(name).or_default() += u64::from(count > 0);
        }
        if let Some(failure) = outcome.failure {
            text += &failure;
            failed.push(seed);
        }
        match failed.len() {
            MAX_FAILURES => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    })?;
    error?;
    bar.finish_and_clear();
    eprint!("{text}");
    let mut summary = format!(
        "{}, {} with a violation. Seeds with:\n",
        counted(ran, "seed"),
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

fn run_seed(seed: u64, args: &Args) -> anyhow::Result<Outcome> {
    let scenario =
        cut(Scenario::random(seed), &args.without).with_context(|| format!("seed {seed}"))?;
    let Report {
        violations,
        coverage,
        ..
    } = scenario
        .run_catching_panics()
        .with_context(|| format!("seed {seed}"))?;
    let mut failure = None;
    if let Some(first) = violations.first() {
        let fails_alike = |smaller: &Scenario| {
            let violations = smaller.run_catching_panics().unwrap_or_default().violations;
            violations.iter().any(|v| v.invariant == first.invariant)
        };
        let cuts = match args.no_shrink {
            true => Vec::new(),
            false => scenario.shrink(fails_alike),
        };
        let small = cut(scenario, &cuts)?;
        failure = Some(describe_failure(
            seed,
            &small,
            &[&args.without[..], &cuts].concat(),
        )?);
    }
    Ok(Outcome { coverage, failure })
}

fn cut(scenario: Scenario, cuts: &[Cut]) -> anyhow::Result<Scenario> {
    cuts.iter().try_fold(scenario, |scenario, cut| {
        let smaller = scenario.without(cut);
        smaller.with_context(|| format!("--without {cut}: the scenario has no such thing"))
    })
}

fn describe_failure(seed: u64, scenario: &Scenario, cuts: &[Cut]) -> anyhow::Result<String> {
    let (report, mut text) = (
        scenario.run_catching_panics()?,
        format!("Seed {seed}:\n{scenario}"),
    );
    for line in &report.story {
        writeln!(text, "{line}")?;
    }
    for violation in &report.violations {
        writeln!(text, "Violated {violation}")?;
    }
    write!(text, "To repeat it: kith swarm --seed {seed} --count 1")?;
    if !cuts.is_empty() {
        let cuts: Vec<_> = cuts.iter().map(Cut::to_string).collect();
        write!(text, " --without {}", cuts.join(","))?;
    }
    Ok(text + "\n\n")
}
