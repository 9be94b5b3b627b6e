//! The bounds on memory and messages that follow from a [`Config`].

use super::{Config, Entry, Summary};

/// How far past its own round, or its last anchor, a node listens.
pub(super) const LOOKAHEAD_ROUNDS: u64 = 64;
/// The longest horizon, and so the most rounds that a vertex has weak edges to.
pub(super) const MAX_HORIZON_ROUNDS: usize = 4096;
/// The most rounds that a request for missed votes describes. Later ones count as empty.
pub(super) const MAX_SYNC_ROUNDS: usize = 8192;
/// The most votes in one message.
pub(super) const MAX_VOTES: usize = 1024;
/// The most vertices that one message asks for.
pub(super) const MAX_ASKED: usize = 1024;
/// The most commits that one answer vouches for or summarises.
pub(super) const MAX_COMMITS_ANSWERED: usize = 256;
/// An answer takes no further summary once it lists this many vertices.
pub(super) const MAX_ENTRIES_ANSWERED: usize = 4096;
/// The most questions about past commits that a node has open with one peer.
pub(super) const MAX_OPEN_QUESTIONS: usize = 4;
/// What one peer's questions about past commits may cost in a tick. Summaries cost 1, vertices 2.
pub(super) const SERVINGS_EACH_TICK: u32 = 4;
/// An answer to a request for missed votes costs a pass over the open rounds.
pub(super) const MAX_SYNCS_EACH_TICK: u8 = 4;
/// How far past its next commit a node that is catching up takes summaries.
pub(super) const MAX_PLANNED_COMMITS: u64 = 2048;
/// It takes no further summary, but that of its next commit, once they list this many vertices.
pub(super) const MAX_PLANNED_ENTRIES: usize = 65_536;
/// What a node still proposes while a peer cannot keep up with its bytes.
pub(super) const PACED_BYTES_EACH_SECOND: u64 = 10 << 20;

/// A vote, a vertex's entry in a summary, or a summary without its entries, as encoded.
pub(super) const ITEM_BYTES: usize = 64;
/// A slot's share of a round, without the tallies beyond the first.
const SLOT_BYTES: usize = 512;
/// A tally without its two sets.
const TALLY_BYTES: usize = 80;

impl Config {
    /// The largest encoded [`Message`](super::Message) that a correct node sends. A driver refuses
    /// anything longer before reading it.
    pub fn max_message_bytes(&self) -> usize {
        let rounds = self.max_open_rounds();
        let entries = rounds
            .saturating_mul(self.trust().size())
            .saturating_add(MAX_ENTRIES_ANSWERED);
        let largest = [
            self.max_encoded_vertex_bytes(),
            self.coin().max_share_bytes(),
            MAX_SYNC_ROUNDS * self.set_bytes(),
            entries
                .saturating_add(MAX_COMMITS_ANSWERED)
                .saturating_mul(ITEM_BYTES),
        ];
        largest
            .into_iter()
            .max()
            .unwrap_or(0)
            .saturating_add(2 * ITEM_BYTES)
    }

    /// The most bytes of one author's transactions that a node takes on that author's word alone.
    pub fn peer_buffer_bytes(&self) -> usize {
        2 * self.in_flight_bytes()
    }

    /// The most bytes of one author's transactions that a node holds, with those that a quorum has
    /// accepted. Each node may have accepted different ones, up to its own buffer.
    pub fn peer_payload_cap_bytes(&self) -> usize {
        self.peer_buffer_bytes()
            .saturating_mul(self.trust().size() + 1)
    }

    /// The most memory that one peer can make a node hold: transactions, edges and votes.
    ///
    /// It assumes that nothing has been committed for
    /// [`max_undecided_waves`](super::Params::max_undecided_waves). A node that commits holds far less.
    pub fn peer_cap_bytes(&self) -> usize {
        let tallies = 2 * self.trust().size() * (TALLY_BYTES + 2 * self.set_bytes());
        // Edges are held encoded and decoded.
        let round = SLOT_BYTES + 2 * self.max_header_bytes() + tallies;
        let vouched = 2 * MAX_PLANNED_COMMITS as usize * ITEM_BYTES;
        let rounds = round.saturating_mul(self.max_open_rounds());
        rounds
            .saturating_add(self.peer_payload_cap_bytes())
            .saturating_add(self.parked_bytes())
            .saturating_add(vouched)
    }

    /// The fewest rounds in a tick that a lagging peer can slow this node to: a sixteenth of the
    /// horizon. A vertex that comes eight ticks late is then half a horizon old.
    pub fn paced_rounds_each_tick(&self) -> u64 {
        (self.horizon_rounds() / 16).max(1)
    }

    /// How many rounds a node may be ahead of a peer before it paces itself.
    pub(super) fn lead_rounds(&self) -> u64 {
        (self.horizon_rounds() / 4).max(4)
    }

    /// How many bytes of its own transactions it may be ahead.
    pub(super) fn lead_bytes(&self) -> usize {
        self.in_flight_bytes().max(8 << 20)
    }

    /// For how many rounds a node that is catching up keeps one peer's early messages: what paced
    /// peers make in 32 ticks.
    pub(super) fn parked_rounds(&self) -> u64 {
        2 * self.horizon_rounds().max(LOOKAHEAD_ROUNDS)
    }

    /// And how many bytes of them: a buffer of transactions, and a correct peer's votes.
    pub(super) fn parked_bytes(&self) -> usize {
        let round = 4 * (self.trust().size() + 2) * ITEM_BYTES;
        let votes = round.saturating_mul(self.parked_rounds() as usize);
        self.peer_buffer_bytes().saturating_add(votes)
    }

    /// Whether a commit of this size, with these slots in this order, could be made here.
    pub(crate) fn could_commit(&self, summary: &Summary) -> bool {
        let slots = self.max_open_rounds().saturating_mul(self.trust().size());
        let fits = |entry: &Entry| {
            entry.slot.round.0 > 0
                && entry.slot.author.index() < self.trust().size()
                && entry.bytes as usize <= self.max_encoded_vertex_bytes()
        };
        (1..=slots).contains(&summary.entries.len())
            && summary.entries.is_sorted_by(|a, b| a.slot < b.slot)
            && summary.entries.iter().all(fits)
    }

    /// How much an author may have proposed that is not yet in a stable commit.
    pub(super) fn in_flight_bytes(&self) -> usize {
        8 * self.max_payload_bytes()
    }

    /// The bytes of notices that an author may send at once, in each epoch.
    pub(super) fn notice_reserve_bytes(&self) -> usize {
        (4 * self.max_payload_bytes()).max(256 << 10)
    }

    /// What one answer to a node that is catching up carries, beyond its first vertex.
    pub(crate) fn answer_bytes(&self) -> usize {
        4 * self.max_encoded_vertex_bytes()
    }

    /// What a node that is catching up fetches ahead, beyond its next commit.
    pub(super) fn catch_up_bytes(&self) -> usize {
        let vertices = 2 * self.trust().size() + 40;
        vertices.saturating_mul(self.max_encoded_vertex_bytes())
    }

    pub(crate) fn max_payload_bytes(&self) -> usize {
        self.params().max_vertex_bytes as usize
    }

    pub(crate) fn max_encoded_vertex_bytes(&self) -> usize {
        self.max_payload_bytes() + self.max_header_bytes()
    }

    pub(super) fn horizon_rounds(&self) -> u64 {
        self.params().horizon_rounds.into()
    }

    pub(super) fn max_undecided_rounds(&self) -> u64 {
        let schedule = self.schedule();
        u64::from(self.params().max_undecided_waves) * schedule.period() + schedule.lead_in_rounds()
    }

    /// The most rounds that a node holds at once.
    pub fn max_open_rounds(&self) -> usize {
        (self.horizon_rounds() + self.max_undecided_rounds() + LOOKAHEAD_ROUNDS + 1) as usize
    }

    pub(super) fn max_header_bytes(&self) -> usize {
        ITEM_BYTES + self.horizon_rounds() as usize * (10 + self.set_bytes())
    }

    fn set_bytes(&self) -> usize {
        1 + 10 * self.trust().size().div_ceil(64)
    }
}
