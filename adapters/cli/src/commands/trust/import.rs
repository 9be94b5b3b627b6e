//! `kith trust import`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::Context;
use kith_trust::import::{self, Imported, Source};
use kith_trust::text::printable;
use serde_json::json;

use super::effort::TimeLimit;
use super::explain::{nodes, paragraph};
use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stellarbeat JSON, stellar-core's quorum JSON or configuration, validators.txt, or a published
    /// XRP Ledger list. The format is told from the content.
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Which nodes to keep.
    #[arg(long, value_enum, ignore_case = true, default_value_t = Keep::Intersecting)]
    keep: Keep,
    #[command(flatten)]
    limit: TimeLimit,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Keep {
    /// Every node that has a quorum among the nodes kept.
    All,
    /// Those, without the nodes outside the top tier that have a quorum disjoint from another.
    Intersecting,
    /// Only the top tier.
    TopTier,
}

pub(super) fn run(args: &Args, output: Output) -> anyhow::Result<Answer> {
    let now = SystemTime::now();
    let sources = args.files.iter().map(|path| Source::read(path, now));
    let sources = sources.collect::<Result<Vec<_>, _>>()?;
    let keep = match args.keep {
        Keep::All => import::Keep::All,
        Keep::Intersecting => import::Keep::Intersecting,
        Keep::TopTier => import::Keep::TopTier,
    };
    let imported = args
        .limit
        .search(|effort| import::import(&sources, keep, effort))
        .with_context(|| {
            let paths: Vec<_> = args
                .files
                .iter()
                .map(|path| path.display().to_string())
                .collect();
            printable(&paths.join(", "))
        })?;
    eprint!("{}", account(&imported));

    let toml = imported.file.to_toml();
    let left_out = imported.left_out.iter().map(
        |node| json!({ "name": node.name, "key": node.key, "reason": node.reason.to_string() }),
    );
    let json = json!({
        "trust": toml,
        "nodes": imported.file.trust().size(),
        "left_out": left_out.collect::<Vec<_>>(),
        "notes": imported.notes,
    });
    output.report(&json, &toml)?;
    Ok(Answer::Yes)
}

/// What was left out and why, and what was assumed.
fn account(imported: &Imported) -> String {
    let mut by_reason = BTreeMap::<_, Vec<_>>::new();
    for node in &imported.left_out {
        by_reason
            .entry(&node.reason)
            .or_default()
            .push(node.name.as_str());
    }
    let mut text = String::new();
    for (reason, names) in by_reason {
        text += &format!("left out {}: {reason}\n", nodes(names.len()));
        text += &paragraph(2, &names.join(", "));
    }
    for note in &imported.notes {
        text += &format!("{note}\n");
    }
    let trust = imported.file.trust();
    let (kept, top) = (nodes(trust.size()), trust.top_tier().len());
    text + &format!("imported {kept}, {top} in the top tier\n")
}
