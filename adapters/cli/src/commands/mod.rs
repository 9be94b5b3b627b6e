//! One module for each subcommand.

mod gather;
mod sim;
mod swarm;
mod trust;

use crate::output::{Answer, Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Order transactions in memory, with faulty nodes or a hostile network.
    Sim(sim::Args),
    /// Run one gather in memory.
    Gather(gather::Args),
    /// Run many simulations, each with the trust, faults and schedule that its seed picks.
    Swarm(swarm::Args),
    /// Check, import or draw a trust file.
    #[command(subcommand)]
    Trust(trust::Command),
}

impl Command {
    pub(crate) fn run(self, output: Output) -> anyhow::Result<Answer> {
        match self {
            Self::Sim(args) => sim::run(args, output),
            Self::Gather(args) => gather::run(args, output),
            Self::Swarm(args) => swarm::run(args, output),
            Self::Trust(command) => command.run(output),
        }
    }
}
