//! One module for each subcommand.

mod approve;
mod bench;
mod change;
mod demo;
mod export;
mod gather;
mod genesis;
mod init;
mod inspect;
mod join;
mod keygen;
mod node;
mod record;
mod recover;
mod replay;
mod sim;
mod status;
mod swarm;
mod trust;
mod verify;

use crate::output::{Answer, Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run every node over QUIC on loopback, order transactions, and compare the logs.
    Demo(demo::Args),
    /// Make a whole network on one machine: draw all keys, and write one directory for each node.
    Init(init::Args),
    /// Make one node's secret key, and its public card.
    Keygen(keygen::Args),
    /// Write the public files of a new network, from a trust file and its founders' cards.
    Genesis(genesis::Args),
    /// Make a founder, a follower or a newcomer of the key that `keygen` has made.
    Join(join::Args),
    /// Write the public files of the epoch that a node is in, for newcomers and verifiers.
    Export(export::Args),
    /// Change a running node's own formula, address or key.
    Change(change::Args),
    /// Have a running node approve a change of nodes, formulas or settings.
    Approve(approve::Args),
    /// Show a running node's epoch, and whom each pending change waits for.
    Status(status::Args),
    /// Go on with the surviving nodes of a network that has lost its quorums for good.
    #[command(subcommand)]
    Recover(recover::Command),
    /// Check a proof of a commit, without a node.
    Verify(verify::Args),
    /// Run one node until it is signalled.
    Node(node::Args),
    /// Put load on a durable QUIC cluster on loopback, beside a baseline without consensus.
    Bench(bench::Args),
    /// Order transactions in memory, with faulty nodes or a hostile network.
    Sim(sim::Args),
    /// Run one gather in memory.
    Gather(gather::Args),
    /// Run many simulations, each with the trust, faults and schedule that its seed picks.
    Swarm(swarm::Args),
    /// Check, import or draw a trust file.
    #[command(subcommand)]
    Trust(trust::Command),
    /// Feed a trace to a fresh core, and compare what it does.
    Replay(replay::Args),
    /// Tell what happened in a trace, and whom the node was waiting for.
    Inspect(inspect::Args),
}

impl Command {
    pub(crate) fn run(self, output: Output) -> anyhow::Result<Answer> {
        match self {
            Self::Demo(args) => demo::run(args, output),
            Self::Init(args) => init::run(args, output),
            Self::Keygen(args) => keygen::run(args, output),
            Self::Join(args) => join::run(args, output),
            Self::Genesis(args) => genesis::run(args, output),
            Self::Export(args) => export::run(args, output),
            Self::Change(args) => change::run(args, output),
            Self::Approve(args) => approve::run(args, output),
            Self::Status(args) => status::run(args, output),
            Self::Recover(command) => command.run(output),
            Self::Verify(args) => verify::run(args, output),
            Self::Node(args) => node::run(args, output),
            Self::Bench(args) => bench::run(args, output),
            Self::Sim(args) => sim::run(args, output),
            Self::Gather(args) => gather::run(args, output),
            Self::Swarm(args) => swarm::run(args, output),
            Self::Trust(command) => command.run(output),
            Self::Replay(args) => replay::run(args, output),
            Self::Inspect(args) => inspect::run(args, output),
        }
    }
}
