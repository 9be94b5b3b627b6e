//! `kith trust graph`.

use std::path::PathBuf;

use kith_trust::TrustFile;
use serde_json::json;

use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file. It need not be admissible.
    trust: PathBuf,
}

pub(super) fn run(args: &Args, output: Output) -> anyhow::Result<Answer> {
    let picture = TrustFile::read(&args.trust)?.to_graphviz();
    output.report(&json!({ "graphviz": picture }), &picture)?;
    Ok(Answer::Yes)
}
