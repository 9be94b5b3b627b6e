//! `kith swarm`: many simulations, each picked whole by its seed.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use anyhow::{Context, anyhow};
use kith_conformance::run_in_order;
use kith_conformance::swarm::{Case, Cut, Finding};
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
    counts: Vec<(&'static str, u64)>,
    /// What went wrong, if anything did.
    failure: Option<String>,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let bar = progress("seeds", args.count);
    let (mut ran, mut failed, mut text) = (0_u64, Vec::new(), String::new());
    // For each hard case, the seeds in which it occurred.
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
        for (name, count) in outcome.counts {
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
    let case = cut(Case::new(seed), &args.without).with_context(|| format!("seed {seed}"))?;
    let finding = case
        .run()
        .map_err(|reason| anyhow!("seed {seed}: {reason}"))?;
    let Some(first) = finding.violations.first() else {
        let (counts, failure) = (finding.counts, None);
        return Ok(Outcome { counts, failure });
    };
    let fails_alike = |smaller: &Case| {
        let violations = smaller.run().unwrap_or_default().violations;
        violations
            .first()
            .is_some_and(|v| v.invariant == first.invariant)
    };
    let cuts = match args.no_shrink {
        true => Vec::new(),
        false => case.shrink(fails_alike),
    };
    let small = cut(case, &cuts)?;
    let found = small.run().map_err(|reason| anyhow!(reason))?;
    let failure = describe_failure(seed, &small, &found, &[&args.without[..], &cuts].concat())?;
    let (counts, failure) = (finding.counts, Some(failure));
    Ok(Outcome { counts, failure })
}

fn cut(case: Case, cuts: &[Cut]) -> anyhow::Result<Case> {
    cuts.iter().try_fold(case, |case, cut| {
        let smaller = case.without(cut);
        smaller.with_context(|| format!("--without {cut}: the scenario has no such thing"))
    })
}

fn describe_failure(
    seed: u64,
    case: &Case,
    finding: &Finding,
    cuts: &[Cut],
) -> anyhow::Result<String> {
    let mut text = format!("Seed {seed}:\n{case}");
    for line in &finding.story {
        writeln!(text, "{line}")?;
    }
    for violation in &finding.violations {
        writeln!(text, "Violated {violation}")?;
    }
    write!(text, "To repeat it: kith swarm --seed {seed} --count 1")?;
    if !cuts.is_empty() {
        let cuts: Vec<_> = cuts.iter().map(Cut::to_string).collect();
        write!(text, " --without {}", cuts.join(","))?;
    }
    Ok(text + "\n\n")
}
