//! `kith gather`: one gather in memory.

use std::fmt::Write;
use std::path::PathBuf;

use kith_conformance::GatherScenario;
use kith_core::gather;
use serde_json::json;

use super::record::Record;
use crate::output::{Answer, Output, counted};
use crate::trust_file::load_admissible;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// The protocol.
    #[arg(long, value_enum, default_value_t = Variant::Constant)]
    variant: Variant,
    /// How messages travel.
    #[arg(long, value_enum, default_value_t = Network::Random)]
    network: Network,
    /// Picks the random delays.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    record: Record,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Variant {
    /// Algorithm 3 of the paper, which has a common core under any trust.
    Constant,
    /// Algorithms 1 and 2, which may have none.
    ThreeRound,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Network {
    /// Each node hears one of its quorums before anyone else.
    QuorumFirst,
    /// Independent delays with a heavy tail.
    Random,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let Some(trust) = load_admissible(&args.trust)? else {
        return Ok(Answer::No);
    };
    let mut scenario = GatherScenario::new(trust.clone());
    scenario.variant = match args.variant {
        Variant::Constant => gather::Variant::Constant,
        Variant::ThreeRound => gather::Variant::ThreeRound,
    };
    scenario.quorum_first = args.network == Network::QuorumFirst;
    scenario.seed = args.seed;
    let report = args.record.around(&trust, trust.nodes(), |recording| {
        recording.run_gather(&scenario)
    })?;

    let mut text = String::new();
    let mut outputs = serde_json::Map::new();
    for (&node, values) in &report.outputs {
        let authors = values.iter().map(|&(author, _)| author).collect();
        let missed = trust.names(&trust.nodes().difference(&authors));
        let but = if missed.is_empty() {
            String::new()
        } else {
            format!(", all but {}", missed.join(", "))
        };
        writeln!(
            text,
            "{} gathered {}{but}",
            trust.name(node),
            counted(values.len(), "value")
        )?;
        outputs.insert(trust.name(node).to_owned(), json!(trust.names(&authors)));
    }
    let core = report.common_core.as_ref().map(|core| trust.names(core));
    match &core {
        Some(core) => writeln!(
            text,
            "Every output holds this quorum of {}, the common core: {}",
            counted(core.len(), "node"),
            core.join(", ")
        )?,
        None => writeln!(text, "No common core: no node's quorum is in every output.")?,
    }
    output.report(&json!({ "outputs": outputs, "common_core": core }), &text)?;
    // The three-round gather promises no core, so lacking one is a result like any other.
    let excused =
        |invariant| scenario.variant == gather::Variant::ThreeRound && invariant == "common core";
    Ok(report
        .violations
        .iter()
        .all(|violation| excused(violation.invariant))
        .into())
}
