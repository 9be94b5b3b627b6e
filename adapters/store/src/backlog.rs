//! Where the node's queued transactions lie, so that its vertex can point at them.
//!
//! A transaction is written when it is accepted. Writing it again inside the vertex would put a
//! second copy on the disk, and a long sync before every proposal.

use std::collections::VecDeque;

use kith_core::Bytes;
use kith_core::ordering::Vertex;

use crate::format::{LENGTH_BYTES, Place};

/// Each run costs a read, so shorter ones than this on average are written again.
const MIN_RUN_BYTES: usize = 4096;

/// The end of the node's queue, as far as this writer has written it. It shares the queue's bytes.
#[derive(Debug, Default)]
pub(crate) struct Backlog(VecDeque<(u64, Bytes)>);

impl Backlog {
    /// `offset` is that of the length before the transaction.
    pub(crate) fn push(&mut self, offset: u64, transaction: Bytes) {
        self.0.push_back((offset, transaction));
    }

    /// For the end of an epoch, at which the queue is made anew and some of it may be returned.
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    /// Takes out the transactions of the node's `vertex`. If it pays to point at them, returns the
    /// part of the vertex before them, and the runs that make up the rest.
    pub(crate) fn take<'a>(&mut self, vertex: &'a Vertex) -> Option<(&'a [u8], Vec<Place>)> {
        let (mut runs, mut found, mut run_bytes) = (Vec::<Place>::new(), 0, 0);
        // Those that were recovered or are proposed again come first, and are not here.
        for transaction in vertex.transactions() {
            let Some((offset, _)) = self.0.pop_front_if(|(_, next)| next == transaction) else {
                continue;
            };
            let bytes = (LENGTH_BYTES + transaction.len()) as u32;
            match runs.last_mut() {
                Some(run) if run.end() == offset => run.bytes += bytes,
                _ => runs.push(Place { offset, bytes }),
            }
            found += 1;
            run_bytes += bytes as usize;
        }
        let pays = found > 0 && run_bytes >= MIN_RUN_BYTES * runs.len();
        let head = &vertex.as_bytes()[..vertex.as_bytes().len() - run_bytes];
        (pays && found == vertex.transaction_count()).then_some((head, runs))
    }
}
