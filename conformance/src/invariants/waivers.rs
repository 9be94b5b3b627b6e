//! Which waves the correct nodes have waived so far, by the commits on their disks.

use std::collections::BTreeMap;

use kith_core::ordering::Record;
use kith_core::{NodeId, Wave};

use super::{Act, Roles};

#[derive(Default)]
pub(super) struct Waivers {
    first_open: BTreeMap<NodeId, Wave>,
    /// The first wave for which the common core and the coin's secrecy are still promised.
    first_promised: Wave,
}

impl Waivers {
    pub(super) fn observe(&mut self, roles: &Roles, node: NodeId, act: Act<'_>) {
        let anchor = match act {
            Act::Stored(Record::Commit(summary)) => summary.anchor(),
            _ if self.first_open.contains_key(&node) => return,
            // The fast lane waives its first waves from the start.
            _ => None,
        };
        let schedule = roles.config.schedule();
        let first_open =
            schedule.first_open_wave(anchor.map(|slot| slot.round).unwrap_or_default());
        self.first_open.insert(node, first_open);
        // With fixed anchors a node waives only waves that are over, and the promises hold for all.
        if schedule.is_fast_lane() && roles.members.contains(node) {
            self.first_promised = self.first_promised.max(first_open);
        }
    }

    pub(super) fn has_waived(&self, node: NodeId, wave: Wave) -> bool {
        self.first_open.get(&node) > Some(&wave)
    }

    /// Whether a member in the fast lane has waived `wave`.
    pub(super) fn is_unpromised(&self, wave: Wave) -> bool {
        wave < self.first_promised
    }
}
