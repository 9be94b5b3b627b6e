//! What the fuzz targets share.

pub mod cluster;
mod edit;
pub mod epochs;
pub mod joint_coin;
pub mod one_shot;
#[cfg(test)]
mod tests;
pub mod wire;

use std::collections::BTreeSet;
use std::sync::Mutex;

use kith_core::ordering::{Config, Params};
use kith_core::proof::SigningKey;
use kith_core::trust::{Admissible, Formula, Trust};
use kith_core::{Digest, NodeId};

/// The node whose messages the fuzzer writes. All others stay safe and live without it.
pub const FAULTY: NodeId = NodeId(3);

static REACHED: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());

/// Says, once in a run, that the fuzzer has got as far as this.
fn reached(case: &'static str) {
    if REACHED.lock().unwrap().insert(case) {
        eprintln!("reached {case}");
    }
}

/// The key with this number.
fn key(number: u16) -> SigningKey {
    SigningKey::from_seed(&Digest::of(&number.to_le_bytes()).0)
}

/// A small system of trust.
#[derive(Clone, Copy, Debug, arbitrary::Arbitrary)]
pub enum System {
    /// Three of four.
    Threshold,
    /// Four nodes with formulas of their own, and a fifth that nobody names.
    Asymmetric,
}

impl System {
    pub fn trust(self) -> Admissible {
        let trust = match self {
            Self::Threshold => Trust::symmetric(4),
            Self::Asymmetric => {
                let of = |k, nodes: &[u16]| Formula::of(k, nodes.iter().copied().map(NodeId));
                let with = |node, rest| Formula::nested(2, [NodeId(node)], [rest]).unwrap();
                Trust::new([
                    ("a", with(0, of(2, &[1, 2, 3]).unwrap())),
                    ("b", of(3, &[0, 1, 2, 3]).unwrap()),
                    ("c", of(3, &[0, 1, 2]).unwrap()),
                    ("d", of(3, &[0, 1, 2, 3]).unwrap()),
                    ("e", with(1, of(2, &[0, 2, 3]).unwrap())),
                ])
            }
        };
        trust.unwrap().admit().unwrap()
    }
}

/// A network with limits so low that a short input reaches them.
#[derive(Clone, Copy, Debug, arbitrary::Arbitrary)]
pub struct Tiny {
    system: System,
    /// Half of its values pick the fast lane, and the rest 0 to 3 fixed anchors.
    rule: u8,
    horizon: u8,
}

impl Tiny {
    pub fn config(self) -> Config {
        Config::with_predictable_coin_for_simulation(self.system.trust(), self.params()).unwrap()
    }

    fn params(self) -> Params {
        let mut params = Params::fast_lane();
        if let anchors @ 0..4 = self.rule % 8 {
            (params.fast_lane, params.fast_anchors) = (false, anchors.into());
        }
        params.horizon_rounds = 4 + u32::from(self.horizon % 8);
        params.max_transaction_bytes = 10;
        params.max_vertex_bytes = 24;
        params
    }
}
