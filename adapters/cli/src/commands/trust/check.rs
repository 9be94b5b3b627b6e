//! `kith trust check`.

use std::path::PathBuf;

use kith_core::trust::{NodeSet, Trust};
use kith_trust::{Analysis, B3Violation, OutOfTime, Quorum, TrustFile};
use serde_json::{Value, json};

use super::effort::TimeLimit;
use super::explain::{explain, shared, waves_per_commit};
use crate::output::{Answer, Output};
use crate::trust_file::find_node;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// Also show what is left when these nodes are faulty.
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    faulty: Vec<String>,
    #[command(flatten)]
    limit: TimeLimit,
}

pub(super) fn run(args: &Args, output: Output) -> anyhow::Result<Answer> {
    let file = TrustFile::read(&args.trust)?;
    let trust = file.trust();
    let names = args.faulty.iter().filter(|name| !name.trim().is_empty());
    let faulty = names
        .map(|name| find_node(trust, name))
        .collect::<Result<NodeSet, _>>()?;
    let analysis = args
        .limit
        .search(|effort| Analysis::of(trust, &faulty, effort));
    let mut json = to_json(trust, &analysis);
    json["left_out"] = json!(file.cut());
    output.report(&json, &explain(&file, &analysis))?;
    Ok(Answer::from(analysis.disjoint == Ok(None)))
}

/// A figure that ran out of time is `null`, and `unknown` lists its key.
fn to_json(trust: &Trust, analysis: &Analysis) -> Value {
    let Analysis {
        disjoint,
        disjoint_closed_sets,
        smallest_quorum,
        smallest_intersection,
        halting,
        b3_violation,
        outage,
        ..
    } = analysis;
    let names = |set: &NodeSet| json!(trust.names(set));
    let quorum = |q: &Quorum| json!({ "node": trust.name(q.node), "quorum": names(&q.quorum) });
    let pair = |quorums: &[Quorum; 2]| json!(quorums.each_ref().map(quorum));
    let cover = |violation: &B3Violation| {
        json!({
            "nodes": violation.nodes.map(|node| trust.name(node)),
            "fail_prone": violation.fail_prone.each_ref().map(names),
            "shared": names(&violation.shared),
        })
    };
    let figures = [
        ("quorums_intersect", figure(disjoint, Option::is_none)),
        (
            "disjoint",
            figure(disjoint, |found| found.as_ref().map(pair)),
        ),
        (
            "closed_sets_intersect",
            figure(disjoint_closed_sets, Option::is_none),
        ),
        (
            "disjoint_closed_sets",
            figure(disjoint_closed_sets, |found| {
                found.as_ref().map(|sets| json!(sets.each_ref().map(names)))
            }),
        ),
        ("b3", figure(b3_violation, Option::is_none)),
        (
            "b3_violation",
            figure(b3_violation, |found| found.as_ref().map(cover)),
        ),
        ("min_quorum", figure(smallest_quorum, |q| q.quorum.len())),
        ("smallest_quorum", figure(smallest_quorum, quorum)),
        (
            "waves_per_commit",
            figure(smallest_quorum, |q| waves_per_commit(trust, q)),
        ),
        (
            "min_intersection",
            figure(smallest_intersection, |q| shared(q).len()),
        ),
        (
            "splitting",
            figure(smallest_intersection, |q| names(&shared(q))),
        ),
        ("splitting_quorums", figure(smallest_intersection, pair)),
        ("min_halting", figure(halting, NodeSet::len)),
        ("halting", figure(halting, names)),
        ("guild_safe", figure(&outage.split, Option::is_none)),
        (
            "guild_split",
            figure(&outage.split, |found| found.as_ref().map(pair)),
        ),
    ];
    let unknown = figures.iter().filter(|(_, value)| value.is_none());
    let mut report = json!({
        "nodes": trust.size(),
        "top_tier": names(trust.top_tier()),
        "faulty": names(&outage.faulty),
        "naive": names(&outage.naive),
        "guild": names(&outage.guild),
        "unknown": unknown.map(|(key, _)| key).collect::<Vec<_>>(),
    });
    for (key, value) in figures {
        report[key] = value.into();
    }
    report
}

fn figure<T, V: Into<Value>>(
    result: &Result<T, OutOfTime>,
    show: impl Fn(&T) -> V,
) -> Option<Value> {
    result.as_ref().ok().map(|found| show(found).into())
}
