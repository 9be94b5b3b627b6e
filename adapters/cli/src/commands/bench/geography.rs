//! Where the nodes sit, and what the paths between them lose.

use std::path::PathBuf;

use kith_core::NodeId;
use kith_memory::network::RoundTrips;
use kith_quic::transport::Distance;

use super::within;
use crate::delays_file::DelaysFile;

#[derive(clap::Args)]
pub(super) struct GeographyArgs {
    /// A table of round trips between regions, in ms, as `kith sim` takes it. Each datagram is
    /// delayed by half of its round trip, and up to a tenth more.
    #[arg(long, value_name = "FILE")]
    delays: Option<PathBuf>,
    /// Lose this many of every hundred datagrams, at random.
    #[arg(long, value_name = "PERCENT", value_parser = |s: &str| within(s.trim_end_matches('%'), 0.0, 50.0))]
    loss: Option<f64>,
}

pub(super) struct Geography {
    round_trips: RoundTrips,
    pub(super) loss_percent: f64,
    nodes: usize,
}

impl GeographyArgs {
    /// `None` for plain loopback.
    pub(super) fn load(&self, nodes: usize) -> anyhow::Result<Option<Geography>> {
        let round_trips = match (&self.delays, self.loss) {
            (Some(path), _) => DelaysFile::read(path)?.round_trips,
            (None, Some(_)) => RoundTrips::equal(std::time::Duration::ZERO),
            (None, None) => return Ok(None),
        };
        Ok(Some(Geography {
            round_trips,
            loss_percent: self.loss.unwrap_or(0.0),
            nodes,
        }))
    }
}

impl Geography {
    pub(super) fn regions(&self) -> usize {
        self.round_trips.regions().min(self.nodes)
    }

    pub(super) fn seen_from(&self, node: NodeId) -> Distance {
        let peers = (0..).map(NodeId).take(self.nodes);
        let delay = |peer| self.round_trips.between(node, peer) / 2;
        Distance {
            delays: peers.map(delay).collect(),
            loss: self.loss_percent / 100.0,
        }
    }
}
