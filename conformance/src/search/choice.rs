//! The ways in which a run can depart from the plain one.

use kith_core::NodeId;

use super::footprints::{Effect, Footprints};
use super::story::NODES;

/// Longer than the wait for an anchor, and than a tick.
pub(super) const LATE_DELAYS: u64 = 8;
/// Long enough for the others to leave a horizon behind.
pub(super) const CUT_DELAYS: u64 = 40;

/// One thing that goes wrong. `delay` says when it begins, in message delays from the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Choice {
    /// What `node` sends to `to` in this delay is lost.
    Lose {
        node: NodeId,
        to: NodeId,
        delay: u64,
    },
    /// All that `node` sends for eight delays arrives at their end.
    Slow { node: NodeId, delay: u64 },
    /// Likewise all that is sent to it.
    Deaf { node: NodeId, delay: u64 },
    /// Its links are down for forty delays.
    Cut { node: NodeId, delay: u64 },
    /// It crashes after this many actions and writes, keeps all that it has written, and starts again.
    Restart {
        node: NodeId,
        actions: usize,
        delay: u64,
    },
    /// It lies: a copy of it starts, with other transactions. The nodes whose bits are set in
    /// `audience` hear only the copy from then on, and the rest only the original.
    Twin {
        node: NodeId,
        audience: u8,
        delay: u64,
    },
}

impl Choice {
    /// All that the plain run leaves room for, in the order of time.
    pub(super) fn all(plain: &Footprints) -> Vec<Self> {
        let (mut menu, nodes) = (Vec::new(), || (0..NODES).map(NodeId));
        for delay in 0..plain.crossed_at {
            for node in nodes() {
                let peers = nodes().filter(|&to| to != node);
                menu.extend(peers.map(|to| Self::Lose { node, to, delay }));
                menu.extend([
                    Self::Slow { node, delay },
                    Self::Deaf { node, delay },
                    Self::Cut { node, delay },
                ]);
                let audiences = (1..1 << NODES).filter(|audience| audience >> node.0 & 1 == 0);
                menu.extend(audiences.map(|audience| Self::Twin {
                    node,
                    audience,
                    delay,
                }));
                let is_here = |effect: &&Effect| (effect.node, effect.delay) == (node, delay);
                let effects = plain.effects.iter().filter(is_here);
                menu.extend(effects.map(|effect| Self::Restart {
                    node,
                    actions: effect.actions,
                    delay,
                }));
            }
        }
        menu
    }

    pub(super) fn delay(&self) -> u64 {
        match *self {
            Self::Lose { delay, .. }
            | Self::Slow { delay, .. }
            | Self::Deaf { delay, .. }
            | Self::Cut { delay, .. }
            | Self::Restart { delay, .. }
            | Self::Twin { delay, .. } => delay,
        }
    }

    /// The first delay on which it has no bearing, unless it is a lie.
    pub(super) fn end(&self) -> u64 {
        self.delay()
            + match self {
                Self::Slow { .. } | Self::Deaf { .. } => LATE_DELAYS,
                Self::Cut { .. } => CUT_DELAYS,
                _ => 1,
            }
    }

    pub(super) fn is_fault(&self) -> bool {
        matches!(self, Self::Restart { .. } | Self::Twin { .. })
    }
}
