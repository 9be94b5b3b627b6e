//! `kith inspect`: what happened in a trace.

use std::fs;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use kith_trace::{Error, Summary, Trace};
use serde_json::json;

use super::replay::{Reading, to_json};
use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What `--record DIR` left at DIR/NAME, or one part of it. DIR itself tells of each node.
    trace: PathBuf,
    /// Also write a page that draws the DAG. For several nodes, page.html becomes page-NAME.html.
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The first round on the page. By default it draws the last rounds.
    #[arg(long, value_name = "ROUND", requires = "html")]
    from_round: Option<u64>,
    /// The epoch on the page. By default it draws the last in which the node has rounds.
    #[arg(long, value_name = "NUMBER", requires = "html")]
    epoch: Option<u64>,
    /// Print each event with its actions as one line of JSON, in place of the summary.
    #[arg(long, conflicts_with = "html")]
    events: bool,
    #[command(flatten)]
    reading: Reading,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let traces = args.reading.open(&args.trace)?;
    if args.events {
        let mut out = BufWriter::new(io::stdout().lock());
        match traces.iter().try_for_each(|t| t.write_events(&mut out)) {
            Err(Error::Write(error)) if error.kind() == io::ErrorKind::BrokenPipe => {}
            result => result?,
        }
        return Ok(Answer::Yes);
    }
    let (mut texts, mut each) = (Vec::new(), Vec::new());
    for trace in &traces {
        let page = args.html.as_ref().map(|file| match traces.len() {
            1 => file.clone(),
            _ => page_of(trace, file),
        });
        let summary = match &page {
            Some(file) => write_page(trace, &args, file)?,
            None => trace.summarise()?,
        };
        let mut text = summary.to_string();
        if let Some(file) = page.as_ref().filter(|_| traces.len() > 1) {
            text += &format!("Its page is {}.\n", file.display());
        }
        let mut json = to_json(json!(summary), trace, &summary.replay);
        json["page"] = json!(page.as_deref().map(Path::to_string_lossy));
        texts.push(text);
        each.push(json);
    }
    let json = match each.len() {
        1 => each.remove(0),
        _ => json!({ "traces": each }),
    };
    output.report(&json, &texts.join("\n"))?;
    Ok(Answer::Yes)
}

/// `file`, with the name of the trace's directory before its ending.
fn page_of(trace: &Trace, file: &Path) -> PathBuf {
    let mut name = file.file_stem().unwrap_or_default().to_owned();
    name.push("-");
    name.push(trace.path().file_name().unwrap_or_default());
    name.push(".");
    name.push(file.extension().unwrap_or("html".as_ref()));
    file.with_file_name(name)
}

fn write_page(trace: &Trace, args: &Args, file: &Path) -> anyhow::Result<Summary> {
    let is_part = file.extension().is_some_and(|ending| ending == "trace");
    ensure!(
        !is_part,
        "--html {} would overwrite a trace",
        file.display()
    );
    // The file is touched only once the trace has been read.
    let mut page = Vec::new();
    let summary = trace.write_page_of(args.epoch, args.from_round, &mut page)?;
    let (first, last) = summary.replay.epochs.unwrap_or_default();
    if let Some(epoch) = args.epoch.filter(|epoch| !(first..=last).contains(epoch)) {
        let path = trace.path().display();
        bail!("{path} runs from epoch {first} to {last}, and holds nothing of epoch {epoch}");
    }
    fs::write(file, page).with_context(|| format!("cannot write {}", file.display()))?;
    Ok(summary)
}
