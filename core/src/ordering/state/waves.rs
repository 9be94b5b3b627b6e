//! The gate and the coin of each open wave.

use alloc::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::coin::Toss;
use crate::gather::gate::Gate;
use crate::{NodeId, NodeSet, Wave};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct WaveState {
    pub(crate) gate: Gate,
    /// The authors whose second vertex this node has acknowledged.
    pub(crate) acked: NodeSet,
    pub(crate) toss: Toss,
    /// This node's shares by audience, kept so that asking again costs it nothing.
    #[serde(skip)]
    pub(crate) shares: BTreeMap<usize, Bytes>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Waves(BTreeMap<Wave, WaveState>);

impl Waves {
    pub(crate) fn get(&self, wave: Wave) -> Option<&WaveState> {
        self.0.get(&wave)
    }

    pub(crate) fn open(&mut self, wave: Wave) -> &mut WaveState {
        self.0.entry(wave).or_default()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Wave, &WaveState)> {
        self.0.iter().map(|(&wave, state)| (wave, state))
    }

    pub(crate) fn leader(&self, wave: Wave) -> Option<NodeId> {
        self.get(wave)?.toss.leader()
    }

    pub(crate) fn prune(&mut self, first_kept: Wave) {
        self.0.extract_if(..first_kept, |_, _| true).count();
    }
}
