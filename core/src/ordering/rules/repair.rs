//! Asking again for the votes, shares and vertices that a link, a cap or a restart has lost.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crate::broadcast::instance::Phase;
use crate::ordering::limits::{MAX_ASKED, MAX_SYNC_ROUNDS};
use crate::ordering::orderer::{Actions, send};
use crate::ordering::state::is_due;
use crate::ordering::{Message, Orderer};
use crate::{Digest, NodeId, NodeSet, Slot};

/// How many ticks a certified vertex is waited for, beyond the usual two, while its author's earlier
/// ones are still arriving. The author decides what arrives, so this must be short.
const MAX_EXCUSED_TICKS: u32 = 2;

/// For how many rounds an author is not waited for, once it has kept this node waiting.
const UNRELIABLE_ROUNDS: u64 = 64;

impl Orderer {
    pub(crate) fn ask_for_missed(&self, peers: NodeSet, out: &mut Actions) {
        let layers = self.dag.layers().take(MAX_SYNC_ROUNDS);
        let message = Message::Sync {
            progress: self.progress(),
            first: self.dag.floor(),
            delivered: layers.map(|(_, layer)| layer.delivered.clone()).collect(),
        };
        send(peers, message, out);
    }

    /// Asks every peer for what is missed, if the node has been quiet, stuck or busy for long enough.
    pub(crate) fn sync_if_due(&mut self, out: &mut Actions) {
        let ahead = || self.peers.select(|peer| peer.round > self.round);
        let wants_on = self.has_work() || self.setup.view.is_kernel(&ahead());
        if self.sync_timer.tick(wants_on) {
            self.ask_for_missed(self.setup.view.peers.clone(), out);
        }
    }

    /// The vertex that `slot` is known to lack, and whom to ask for it at this attempt.
    fn request_for(&self, slot: Slot, attempt: usize) -> Option<(Digest, Option<NodeId>)> {
        let instance = self.dag.instance(slot)?;
        if self.dag.layer(slot.round)?.delivered.contains(slot.author) || slot.author == self.me() {
            None
        } else if let Some(digest) = instance.certified() {
            let source = instance.source(&self.setup.view, slot.author, attempt);
            Some((digest, source))
        } else if instance.vote_of(Phase::Echo, self.me()).is_none() {
            // The author may need this node's echo, and only a vertex from the author earns one.
            let digest = instance.vote_of(Phase::Echo, slot.author)?;
            Some((digest, Some(slot.author)))
        } else {
            None
        }
    }

    pub(crate) fn track_lacking(&mut self, slot: Slot, out: &mut Actions) {
        let Some((digest, source)) = self.request_for(slot, 0) else {
            self.lacking.remove(&slot);
            return;
        };
        // An author sends its vertices in order, so a later one shows that this one is not coming.
        let withheld = self.withholding.contains(slot.author)
            || self.dag.held(slot.round.next()).contains(slot.author)
            || slot.round < self.peers.get(slot.author).unreliable_until;
        let is_timed = self.dag.certified(slot).is_some() && !self.clock.is_coarse();
        let now = self.clock.now().filter(|_| is_timed);
        let lack = self.lacking.entry(slot).or_default();
        lack.certified_at = lack.certified_at.or(now);
        if let Some(source) = source.filter(|&source| withheld && source != slot.author)
            && !core::mem::replace(&mut lack.asked_early, true)
        {
            let message = Message::Fetch(alloc::vec![(slot, digest)]);
            send(NodeSet::of(source), message, out);
        }
    }

    /// Asks others for the certified vertices that are a round late. Two ticks can be many rounds,
    /// in which the fast lane would lose its fronts and leaders.
    pub(crate) fn fetch_late(&mut self, out: &mut Actions) {
        let unasked = self.lacking.iter().filter(|(_, lack)| !lack.asked_early);
        let due = unasked
            .filter_map(|(&slot, lack)| Some((slot, self.patience.late_at(lack.certified_at?)?)));
        let late: Vec<_> = due.filter(|&(_, at)| !self.clock.holds_until(at)).collect();
        for (slot, _) in late {
            self.distrust_author(slot);
            self.track_lacking(slot, out);
            if let Some(lack) = self.lacking.get_mut(&slot) {
                lack.asked_early = true;
            }
        }
    }

    /// The author of `slot` has kept the fast lane waiting for that vertex.
    pub(crate) fn distrust_author(&mut self, slot: Slot) {
        if self.schedule.is_fast_lane() {
            let until = &mut self.peers.get_mut(slot.author).unreliable_until;
            *until = slot.round.plus(UNRELIABLE_ROUNDS).max(*until);
        }
    }

    pub(crate) fn fetch_overdue(&mut self, out: &mut Actions) {
        let mut requests = BTreeMap::<NodeId, Vec<_>>::new();
        let mut lacking = core::mem::take(&mut self.lacking);
        for (&slot, lack) in &mut lacking {
            // Votes overtake vertices. While earlier ones are arriving, this one is on its way.
            let flowing = self.peers.get(slot.author).flowing;
            let certified = self.dag.certified(slot).is_some();
            if flowing.is_some_and(|round| round < slot.round)
                && (!certified || lack.excused_ticks < MAX_EXCUSED_TICKS)
            {
                lack.excused_ticks += u32::from(certified);
                continue;
            }
            lack.waited_ticks = lack.waited_ticks.wrapping_add(1);
            let waited = lack.waited_ticks;
            // A certified vertex holds the DAG up, so its sources take turns without backing off.
            let due = is_due(waited) || (certified && waited.is_multiple_of(4));
            if due && let Some((digest, Some(source))) = self.request_for(slot, waited as usize / 4)
            {
                requests.entry(source).or_default().push((slot, digest));
                if source != slot.author {
                    self.withholding.insert(slot.author);
                }
            }
        }
        self.lacking = lacking;
        for (source, wanted) in requests {
            for wanted in wanted.chunks(MAX_ASKED) {
                send(NodeSet::of(source), Message::Fetch(wanted.to_vec()), out);
            }
        }
    }
}
