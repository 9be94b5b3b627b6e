//! `kith trust check`.

use std::path::PathBuf;

use kith_core::trust::NodeSet;
use kith_trust::{Analysis, B3Violation, Effort, Quorum, TrustFile};
use serde_json::{Value, json};

use super::effort::TimeLimit;
use super::explain::{Figure, explain, shared, waves_per_commit};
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
    let mut faulty = NodeSet::new();
    for name in args.faulty.iter().filter(|name| !name.trim().is_empty()) {
        faulty.insert(find_node(trust, name)?);
    }
    let analyse = |effort: Effort| Analysis::of(trust, &faulty, effort);
    let analysis = args.limit.search(analyse);
    let json = to_json(&file, &analysis);
    output.report(&json, &explain(&file, &analysis))?;
    Ok(Answer::from(analysis.disjoint == Ok(None)))
}

fn to_json(file: &TrustFile, analysis: &Analysis) -> Value {
    let (trust, outage) = (file.trust(), &analysis.outage);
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
    let mut report = Report(json!({
        "nodes": trust.size(),
        "top_tier": names(trust.top_tier()),
        "left_out": file.cut(),
        "faulty": names(&outage.faulty),
        "naive": names(&outage.naive),
        "guild": names(&outage.guild),
        "unknown": [],
    }));
    report.claim(["quorums_intersect", "disjoint"], &analysis.disjoint, pair);
    let keys = ["closed_sets_intersect", "disjoint_closed_sets"];
    let sets = |sets: &[NodeSet; 2]| json!(sets.each_ref().map(names));
    report.claim(keys, &analysis.disjoint_closed_sets, sets);
    report.claim(["b3", "b3_violation"], &analysis.b3_violation, cover);
    let smallest = &analysis.smallest_quorum;
    report.add("min_quorum", smallest, |q| q.quorum.len());
    report.add("smallest_quorum", smallest, quorum);
    report.add("waves_per_commit", smallest, |q| waves_per_commit(trust, q));
    let closest = &analysis.smallest_intersection;
    report.add("min_intersection", closest, |q| shared(q).len());
    report.add("splitting", closest, |q| names(&shared(q)));
    report.add("splitting_quorums", closest, pair);
    report.add("min_halting", &analysis.halting, NodeSet::len);
    report.add("halting", &analysis.halting, names);
    report.claim(["guild_safe", "guild_split"], &outage.split, pair);
    report.0
}

struct Report(Value);

impl Report {
    /// A figure that ran out of time is `null`, and `unknown` lists its key.
    fn add<T, V: Into<Value>>(&mut self, key: &str, figure: &Figure<T>, show: impl Fn(&T) -> V) {
        self.0[key] = figure.as_ref().ok().map(show).into();
        if let (Err(_), Value::Array(unknown)) = (figure, &mut self.0["unknown"]) {
            unknown.push(key.into());
        }
    }

    /// Under two keys: whether a claim holds, and the `witness` against it.
    fn claim<T>(
        &mut self,
        keys: [&str; 2],
        witness: &Figure<Option<T>>,
        show: impl Fn(&T) -> Value,
    ) {
        self.add(keys[0], witness, Option::is_none);
        self.add(keys[1], witness, |found| found.as_ref().map(&show));
    }
}
