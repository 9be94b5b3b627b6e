//! The bounds on memory and messages that follow from a [`Config`].

use super::Config;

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

/// A vote, a vertex's entry in a summary, or a summary without its entries, as encoded.
const ITEM_BYTES: usize = 64;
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
        let vouched = MAX_COMMITS_ANSWERED * ITEM_BYTES;
        let rounds = round.saturating_mul(self.max_open_rounds());
        rounds
            .saturating_add(self.peer_payload_cap_bytes())
            .saturating_add(vouched)
    }

    /// How much an author may have proposed that is not yet in a stable commit.
    pub(super) fn in_flight_bytes(&self) -> usize {
        8 * self.max_payload_bytes()
    }

    /// What one answer to a node that is catching up carries, beyond its first vertex.
    pub(super) fn answer_bytes(&self) -> usize {
        4 * self.max_encoded_vertex_bytes()
    }

    /// What a node that is catching up fetches ahead, beyond its next commit.
    pub(super) fn catch_up_bytes(&self) -> usize {
        (2 * self.trust().size() + 8).saturating_mul(self.max_encoded_vertex_bytes())
    }

    pub(super) fn max_payload_bytes(&self) -> usize {
        self.params().max_vertex_bytes as usize
    }

    pub(super) fn max_encoded_vertex_bytes(&self) -> usize {
        self.max_payload_bytes() + self.max_header_bytes()
    }

    pub(super) fn horizon_rounds(&self) -> u64 {
        self.params().horizon_rounds.into()
    }

    pub(super) fn max_undecided_rounds(&self) -> u64 {
        u64::from(self.params().max_undecided_waves) * self.schedule().period()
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
