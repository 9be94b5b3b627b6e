//! How many bytes of notices an author may put into the log. No rule of the application sees them.

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::NodeId;
use crate::ordering::{Config, Vertex};

/// What another author earns in each tick, once its reserve is used up.
const BYTES_EACH_TICK: usize = 512;

/// A node keeps to half of what it allows others, so its peers never hold its vertices back.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct NoticeRate {
    /// What each author has yet to earn back. This node's own bytes count twice.
    owed: BTreeMap<NodeId, usize>,
}

impl NoticeRate {
    pub(crate) fn allows(&self, author: NodeId, config: &Config) -> bool {
        let owed = self.owed.get(&author);
        owed.is_none_or(|&owed| owed < config.notice_reserve_bytes())
    }

    pub(crate) fn spend(&mut self, vertex: &Vertex, me: NodeId) {
        let author = vertex.slot().author;
        for notice in vertex.notices() {
            let owed = self.owed.entry(author).or_default();
            *owed += crate::wire::size(notice) << usize::from(author == me);
        }
    }

    pub(crate) fn tick(&mut self) {
        self.owed.retain(|_, owed| {
            *owed = owed.saturating_sub(BYTES_EACH_TICK);
            *owed > 0
        });
    }
}
