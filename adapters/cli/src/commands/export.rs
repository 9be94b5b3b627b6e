//! `kith export`: the public files of the epoch that a node is in.

use std::path::PathBuf;

use kith_quic::files;

use super::genesis::describe;
use crate::output::{Answer, Output};

#[derive(clap::Args)]
#[command(after_help = "\
The node need not be running. The files hold no secret. An earlier export in DIR is brought up to date.")]
pub(crate) struct Args {
    /// The node's node.toml, or the directory that holds it.
    config: PathBuf,
    /// Where to write network.toml, trust.toml and the handovers that lead from the genesis.
    #[arg(long)]
    dir: PathBuf,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let network = files::export(&args.config, &args.dir)?;
    let (json, text) = describe(&network, &args.dir)?;
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}
