//! One module for each subcommand.

use crate::output::{Answer, Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn run(self, _output: Output) -> anyhow::Result<Answer> {
        match self {}
    }
}
