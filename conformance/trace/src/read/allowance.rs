//! A bound on the zeros that stand in for transactions, since a few bytes of a trace can ask for many.

use bytes::Bytes;

/// What a stand-in counts beside its zeros.
const HANDLE_BYTES: u64 = 64;
/// Those that nobody else holds are let go once the total has doubled, and has grown by this much.
const SLACK_BYTES: u64 = 1 << 20;

/// The stand-ins that a reader has made, and that a machine or the reader may still hold.
pub(super) struct Allowance {
    pub(super) max_bytes: u64,
    made: Vec<Bytes>,
    bytes: u64,
    swept_bytes: u64,
}

impl Allowance {
    pub(super) fn new(max_bytes: u64) -> Self {
        Self {
            max_bytes,
            made: Vec::new(),
            bytes: 0,
            swept_bytes: 0,
        }
    }

    /// Whether this many more zeros may be made.
    pub(super) fn has_room(&mut self, zeros: u64) -> bool {
        let fits = |this: &Self| this.bytes.saturating_add(zeros) <= this.max_bytes;
        if !fits(self) || self.bytes > 2 * self.swept_bytes + SLACK_BYTES {
            self.made.retain(|bytes| !bytes.is_unique());
            self.bytes = self.made.iter().map(weight).sum();
            self.swept_bytes = self.bytes;
        }
        fits(self)
    }

    pub(super) fn count(&mut self, made: impl IntoIterator<Item = Bytes>) {
        for bytes in made.into_iter().filter(|bytes| !bytes.is_empty()) {
            self.bytes += weight(&bytes);
            self.made.push(bytes);
        }
    }
}

fn weight(bytes: &Bytes) -> u64 {
    HANDLE_BYTES + bytes.len() as u64
}
