//! `kith trust import`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use kith_trust::Effort;
use kith_trust::import::{self, ImportError, Imported, InputFile, LeftOut, Options, Reason};
use kith_trust::text::printable;
use serde::{Serialize, Serializer};
use serde_json::json;

use super::effort::TimeLimit;
use super::explain::{TOP_TIER, nodes, paragraph};
use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stellarbeat JSON, stellar-core's quorum JSON or configuration, rippled.cfg, validators.txt, or a
    /// published XRP Ledger list. The format is told from the content.
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Which nodes to keep. The default is `intersecting`, but then the exit status is 1 if the network
    /// is split and one side was cut away.
    #[arg(long, value_enum, ignore_case = true)]
    keep: Option<Keep>,
    /// Put each node into its own quorums, as Stellar does.
    #[arg(long)]
    with_self: bool,
    /// Read the files as one XRP Ledger server's sources, and merge them as rippled does.
    #[arg(long)]
    one_view: bool,
    #[command(flatten)]
    limit: TimeLimit,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Keep {
    /// Every node that has a quorum among the nodes kept.
    All,
    /// The top tier (the nodes that depend on each other, and on nobody else), and the other nodes
    /// whose quorums meet everyone's.
    Intersecting,
    /// Only the top tier.
    TopTier,
}

/// The output under `--json`. A snapshot can leave out too many nodes to make a tree of them.
#[derive(Serialize)]
struct Report<'a> {
    #[serde(serialize_with = "one_by_one")]
    left_out: &'a [LeftOut],
    nodes: usize,
    notes: &'a [String],
    split: &'a [String],
    trust: &'a str,
}

fn one_by_one<S: Serializer>(nodes: &[LeftOut], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(nodes.iter().map(
        |node| json!({ "key": node.key, "name": node.name, "reason": node.reason.to_string() }),
    ))
}

pub(super) fn run(args: &Args, output: Output) -> anyhow::Result<Answer> {
    let now = SystemTime::now();
    let files = args.files.iter().map(|path| InputFile::read(path, now));
    let files = files.collect::<Result<Vec<_>, _>>()?;
    let mut options = Options::default();
    (options.with_self, options.one_view) = (args.with_self, args.one_view);
    options.keep = match args.keep.unwrap_or(Keep::Intersecting) {
        Keep::All => import::Keep::All,
        Keep::Intersecting => import::Keep::Intersecting,
        Keep::TopTier => import::Keep::TopTier,
    };
    let search = |effort: Effort| import::import(&files, options, effort);
    let imported = args.limit.search(search).map_err(|error| match error {
        ImportError::Files(error) => anyhow::Error::new(error),
        error => {
            let paths = Vec::from_iter(args.files.iter().map(|path| path.to_string_lossy()));
            anyhow::Error::new(error).context(printable(&paths.join(", ")))
        }
    })?;
    drop(files);
    eprint!("{}", account(&imported));

    let split = &imported.file.cut().split;
    let answer = Answer::from(split.is_empty() || args.keep.is_some());
    if !split.is_empty() {
        eprintln!("the network is split, and the result lacks this side of it:");
        eprint!("{}", paragraph(&split.join(", ")));
    }
    if answer == Answer::No {
        eprintln!("give --keep intersecting to accept that, or --keep all to have both sides");
    }

    let toml = imported.file.to_toml();
    let report = Report {
        left_out: &imported.left_out,
        nodes: imported.file.trust().size(),
        notes: &imported.notes,
        split,
        trust: &toml,
    };
    output.report(&report, &toml)?;
    Ok(answer)
}

/// What was left out and why, and what was assumed.
fn account(imported: &Imported) -> String {
    let mut by_reason = BTreeMap::<_, Vec<_>>::new();
    for node in &imported.left_out {
        by_reason.entry(&node.reason).or_default().push(&*node.name);
    }
    let mut text = String::new();
    for (reason, names) in &by_reason {
        text += &format!("left out {}: {reason}\n", nodes(names.len()));
        text += &paragraph(&names.join(", "));
    }
    if by_reason
        .keys()
        .any(|r| matches!(r, Reason::DisjointFrom(_)))
    {
        text += "a node that is left out for a disjoint quorum can still follow the network: see `kith join`\n";
    }
    for note in &imported.notes {
        text += &format!("{note}\n");
    }
    let trust = imported.file.trust();
    let (kept, top) = (nodes(trust.size()), trust.top_tier().len());
    text + &format!("imported {kept}, {top} in the top tier ({TOP_TIER})\n")
}
