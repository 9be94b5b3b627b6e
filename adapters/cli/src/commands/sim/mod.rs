//! `kith sim`: ordering in memory, with faults.

mod report;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, bail};
use kith_conformance::{Behaviour, Fault, NetworkKind, Scenario};
use kith_core::ordering::{Commit, Params};
use kith_core::trust::Trust;
use kith_memory::Time;

use self::report::{to_json, to_text};
use super::record::Record;
use crate::delays_file::DelaysFile;
use crate::output::{Answer, Output, progress};
use crate::trust_file::{find_node, load_admissible};

/// An eighth of a message delay, for each write and job where delays are random.
const LONGEST_WRITE: Time = Time(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// Picks the schedule, the coin and what the faulty nodes do.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many transactions are submitted, spread over time. They go to the guild: the correct
    /// nodes that hold a quorum of each of them.
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u32).range(..=10_000_000))]
    transactions: u32,
    /// How messages travel.
    #[arg(long, value_enum, default_value_t = Network::Random)]
    network: Network,
    /// Place the nodes in regions. FILE is a table of round trips in milliseconds, with the regions'
    /// names in its first row and column. Node i sits in region i modulo the number of regions.
    /// It takes the place of --network.
    #[arg(long, value_name = "FILE", conflicts_with = "network")]
    delays: Option<PathBuf>,
    /// Give the nodes only their ticks, as a driver does that does not tell them the time.
    #[arg(long)]
    ticks_only: bool,
    /// Faulty nodes. The behaviours are crash, equivocate, withhold, sparse-edges, bad-coin, flood,
    /// twin, ghost-edges, false-history, slow-answers, slow-votes, drip, false-lag,
    /// bait-and-switch, just-in-time and spoil-front.
    #[arg(long, value_name = "NAME:BEHAVIOUR", value_delimiter = ',')]
    faulty: Vec<String>,
    /// Use K fixed anchors after each wave in place of the fast lane. With 0 the protocol is the
    /// paper's, and with 6 the first release's. A wave is four rounds whose leader a coin picks.
    #[arg(long, value_name = "K")]
    fast_anchors: Option<u32>,
    /// How many rounds before the last anchor a vertex can still be committed.
    #[arg(long, value_name = "ROUNDS", default_value_t = Params::fixed_anchors().horizon_rounds)]
    horizon_rounds: u32,
    /// Write each correct node's transactions to DIR/NAME.log.
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,
    #[command(flatten)]
    record: Record,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Network {
    /// Every message takes one delay, and nothing else takes time.
    Lockstep,
    /// Independent delays with a heavy tail.
    Random,
    /// Each node hears one of its quorums before anyone else.
    QuorumFirst,
    /// Starves anchors, splits the network, loses messages and restarts nodes.
    Hostile,
    /// Lockstep, but every front and leader comes too late, so that only the coin commits.
    Starving,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let Some(trust) = load_admissible(&args.trust)? else {
        return Ok(Answer::No);
    };
    let mut scenario = Scenario::new(trust.clone());
    scenario.faulty = parse_faulty(&trust, &args.faulty)?;
    scenario.network = match args.network {
        Network::Lockstep => NetworkKind::Lockstep,
        Network::Random => NetworkKind::Random,
        Network::QuorumFirst => NetworkKind::QuorumFirst,
        Network::Hostile => NetworkKind::Hostile,
        Network::Starving => NetworkKind::Starving,
    };
    let delays = args.delays.as_deref().map(DelaysFile::read).transpose()?;
    let (regions, round_trips) = delays.map(|file| (file.regions, file.round_trips)).unzip();
    if round_trips.is_none() && matches!(args.network, Network::Random | Network::Hostile) {
        (scenario.longest_job, scenario.longest_write) = (LONGEST_WRITE, LONGEST_WRITE);
    }
    scenario.restarts = matches!(args.network, Network::Hostile);
    scenario.round_trips = round_trips;
    scenario.clock = !args.ticks_only;
    scenario.seed = args.seed;
    scenario.transactions = args.transactions as usize;
    match args.fast_anchors {
        Some(anchors) => scenario.params.fast_anchors = anchors,
        None => scenario.params = Params::fast_lane(),
    }
    scenario.params.horizon_rounds = args.horizon_rounds;

    let bar = progress("ordering", args.transactions.into());
    let correct = trust.nodes().difference(&scenario.faulty_nodes());
    let report = args.record.around(&trust, &correct, |recording| {
        scenario.run_with(
            |name| recording.conduct(name),
            |done| bar.set_position(done as u64),
        )
    })??;
    bar.finish_and_clear();

    if let Some(dir) = &args.logs {
        for (&node, commits) in &report.commits {
            let transactions = commits.iter().flat_map(Commit::transactions);
            crate::logs::write(dir, trust.name(node), transactions.map(|t| t.bytes))?;
        }
    }
    let regions = regions.unwrap_or_default();
    output.report(
        &to_json(&scenario, &report, &regions),
        &to_text(&scenario, &report, &regions)?,
    )?;
    if !report.violations.is_empty() {
        eprintln!(
            "To repeat this run: {}",
            std::env::args().collect::<Vec<_>>().join(" ")
        );
    }
    Ok((report.violations.is_empty() && !report.members.is_empty()).into())
}

fn parse_faulty(trust: &Trust, entries: &[String]) -> anyhow::Result<BTreeMap<String, Fault>> {
    let mut faulty = BTreeMap::new();
    for entry in entries {
        let (name, behaviour) = entry.split_once(':').with_context(|| {
            format!("--faulty {entry:?}: write NAME:BEHAVIOUR, such as n1:crash")
        })?;
        let name = trust.name(find_node(trust, name.trim()).context("--faulty")?);
        let behaviour: Behaviour = behaviour.trim().parse().context("--faulty")?;
        if faulty.insert(name.into(), behaviour.into()).is_some() {
            bail!("--faulty names {name} twice");
        }
    }
    Ok(faulty)
}
