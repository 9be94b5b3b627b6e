//! `kith trust`: write and understand trust files.

mod check;
mod effort;
mod explain;
mod graph;
mod import;

pub(super) use self::effort::{TimeLimit, seconds};
pub(super) use self::explain::shared;
use crate::output::{Answer, Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Tell whether a trust file is safe, what stops it, and who could split it.
    Check(check::Args),
    /// Make a trust file from Stellar, MobileCoin or XRP Ledger files.
    Import(import::Args),
    /// Draw who depends on whom, for Graphviz.
    Graph(graph::Args),
}

impl Command {
    pub(crate) fn run(self, output: Output) -> anyhow::Result<Answer> {
        match self {
            Self::Check(args) => check::run(&args, output),
            Self::Import(args) => import::run(&args, output),
            Self::Graph(args) => graph::run(&args, output),
        }
    }
}
