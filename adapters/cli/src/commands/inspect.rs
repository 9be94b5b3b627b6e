//! `kith inspect`: what happened in a trace.

use std::fs;
use std::io::{self, BufWriter};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use kith_trace::{Error, Summary, Trace, Wait};
use serde_json::{Value, json};

use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What `--record DIR` left at DIR/NAME, or one part of it.
    trace: PathBuf,
    /// Also write a page that draws the DAG.
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The first round on the page. By default it draws the last rounds.
    #[arg(long, value_name = "ROUND", requires = "html")]
    from_round: Option<u64>,
    /// Print each event with its actions as one line of JSON, in place of the summary.
    #[arg(long, conflicts_with = "html")]
    events: bool,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let trace = Trace::open(&args.trace)?;
    if args.events {
        return match trace.write_events(BufWriter::new(io::stdout().lock())) {
            Err(Error::Write(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
                Ok(Answer::Yes)
            }
            result => Ok(result.map(|()| Answer::Yes)?),
        };
    }
    let summary = match &args.html {
        Some(file) => {
            let is_part = file.extension().is_some_and(|ending| ending == "trace");
            ensure!(
                !is_part,
                "--html {} would overwrite a trace",
                file.display()
            );
            // The file is touched only once the trace has been read.
            let mut page = Vec::new();
            let summary = trace.write_page(args.from_round, &mut page)?;
            fs::write(file, page).with_context(|| format!("cannot write {}", file.display()))?;
            summary
        }
        None => trace.summarise()?,
    };
    output.report(&to_json(&summary), &summary.to_string())?;
    Ok(Answer::Yes)
}

fn to_json(summary: &Summary) -> Value {
    let wait = |wait: &Wait| {
        json!({
            "need": wait.need,
            "since_event": wait.since_event,
            "micros": wait.micros,
            "heard": wait.heard,
            "missing": wait.missing,
            "completion": wait.completion,
        })
    };
    let mut json = super::replay::to_json(&summary.replay);
    let more = [
        ("restarts", json!(summary.restarts)),
        ("rounds", json!(summary.rounds)),
        ("commit_indices", json!(summary.commit_indices)),
        ("transactions", json!(summary.transactions)),
        ("direct", json!(summary.direct)),
        ("indirect", json!(summary.indirect)),
        ("caught_up", json!(summary.caught_up)),
        ("skipped_anchors", json!(summary.skipped_anchors)),
        ("fetched", json!(summary.fetched)),
        ("faults", json!(summary.faults)),
        ("silent", json!(summary.silent)),
        ("alarm", json!(summary.alarm)),
        ("catching_up", json!(summary.catching_up)),
        ("waiting", json!(summary.waiting.as_ref().map(wait))),
        (
            "longest_wait",
            json!(summary.longest_wait.as_ref().map(wait)),
        ),
    ];
    for (key, value) in more {
        json[key] = value;
    }
    json
}
