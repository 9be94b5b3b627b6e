//! `kith swarm`: many simulations, each picked whole by its seed.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::num::NonZeroUsize;
use std::ops::{ControlFlow, Range};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, mpsc};
use std::thread;

use kith_conformance::{Coverage, Report, Scenario};
use kith_memory::Moment;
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
}

/// What is kept of one seed's run.
#[derive(Default)]
struct Outcome {
    coverage: Coverage,
    fast_lane: bool,
    /// What went wrong, if anything did.
    failure: Option<String>,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let bar = progress("seeds", args.count);
    let (mut ran, mut failed, mut text) = (0_u64, Vec::new(), String::new());
    // For each hard case, the seeds in which it occurred.
    let mut occurred = BTreeMap::<_, u64>::new();
    let cores = || thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let jobs = args.jobs.map_or_else(cores, usize::from);
    let seeds = args.seed..args.seed.saturating_add(args.count);
    run_in_order(seeds, jobs, |seed, outcome| {
        ran += 1;
        bar.inc(1);
        for (name, count) in outcome
            .coverage
            .all_counts()
            .chain([("fast_lane", outcome.fast_lane.into())])
        {
            *occurred.entry(name).or_default() += u64::from(count > 0);
        }
        if let Some(failure) = outcome.failure {
            text += &format!("{failure}To repeat it: kith swarm --seed {seed} --count 1\n\n");
            failed.push(seed);
        }
        match failed.len() {
            MAX_FAILURES => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    })?;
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

/// Runs the seeds on `jobs` threads, and hands the outcomes to `take` in the order of the seeds.
fn run_in_order(
    seeds: Range<u64>,
    jobs: usize,
    mut take: impl FnMut(u64, Outcome) -> ControlFlow<()>,
) -> anyhow::Result<()> {
    let (mut next, unclaimed) = (seeds.start, Mutex::new(seeds));
    let claim = || unclaimed.lock().ok()?.next();
    thread::scope(|scope| {
        let (sender, outcomes) = mpsc::sync_channel(jobs);
        for sender in std::iter::repeat_n(sender, jobs) {
            let work = move || {
                while let Some(seed) = claim()
                    && sender.send((seed, run_seed(seed))).is_ok()
                {}
            };
            thread::Builder::new().spawn_scoped(scope, work)?;
        }
        let mut early = BTreeMap::new();
        for (seed, outcome) in outcomes {
            early.insert(seed, outcome);
            while let Some(outcome) = early.remove(&next) {
                if take(next, outcome?).is_break() {
                    return Ok(());
                }
                next += 1;
            }
        }
        Ok(())
    })
}

fn run_seed(seed: u64) -> anyhow::Result<Outcome> {
    let scenario = Scenario::swarm(seed);
    // A panic is a finding like any other, and useless without its seed.
    let Ok(report) = panic::catch_unwind(AssertUnwindSafe(|| scenario.run())) else {
        let failure = Some(format!("Seed {seed}: the run panicked.\n"));
        return Ok(Outcome {
            failure,
            ..Outcome::default()
        });
    };
    let (report, mut text) = (report?, String::new());
    if !report.violations.is_empty() {
        describe_failure(&mut text, seed, &scenario, &report)?;
    }
    Ok(Outcome {
        coverage: report.coverage,
        fast_lane: scenario.params.fast_lane,
        failure: (!text.is_empty()).then_some(text),
    })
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
        "Seed {seed}: {} nodes, faulty {}, members {}, {}, horizon {}",
        trust.size(),
        if faulty.is_empty() {
            "none".into()
        } else {
            faulty.join(",")
        },
        trust.names(&report.members).join(","),
        match params.fast_lane {
            true => "the fast lane".into(),
            false => format!("k = {}", params.fast_anchors),
        },
        params.horizon_rounds,
    )?;
    if !scenario.clock {
        writeln!(text, "  The nodes have only their ticks.")?;
    }
    describe_links(text, scenario)?;
    for violation in &report.violations {
        writeln!(text, "Violated {violation}")?;
    }
    Ok(())
}

fn describe_links(text: &mut String, scenario: &Scenario) -> std::fmt::Result {
    let (trust, Some(table)) = (&scenario.trust, &scenario.round_trips) else {
        return Ok(());
    };
    for from in trust.nodes().iter() {
        let trips: Vec<_> = trust
            .nodes()
            .iter()
            .map(|to| table.between(from, to))
            .collect();
        writeln!(text, "  Round trips from {}: {trips:.1?}", trust.name(from))?;
    }
    for outage in &scenario.outages {
        let [from, until] = [outage.from, outage.until].map(|moment| moment - Moment(0));
        writeln!(
            text,
            "  {} is cut off from {from:.3?} until {until:.3?}.",
            trust.name(outage.node)
        )?;
    }
    if let Some(kept) = scenario.commits_kept {
        writeln!(text, "  Each node keeps {}.", counted(kept, "commit"))?;
    }
    Ok(())
}
