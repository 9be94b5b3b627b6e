//! Transactions that wait for a vertex.

use alloc::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::ordering::Vertex;
use crate::ordering::api::LENGTH_BYTES;

/// What a queued transaction costs beyond its bytes.
const HANDLE_BYTES: usize = 32;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Queue {
    transactions: VecDeque<Bytes>,
    bytes: usize,
}

impl Queue {
    pub(crate) fn len(&self) -> usize {
        self.transactions.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Bytes> + Clone {
        self.transactions.iter()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Bytes> {
        self.transactions.iter_mut()
    }

    pub(crate) fn has_room(&self, transaction: &[u8], cap_bytes: usize) -> bool {
        self.transactions.is_empty() || self.bytes + HANDLE_BYTES + transaction.len() <= cap_bytes
    }

    pub(crate) fn push(&mut self, transaction: Bytes) {
        self.bytes += HANDLE_BYTES + transaction.len();
        self.transactions.push_back(transaction);
    }

    /// Puts the transactions of `vertex` back at the front, whatever the cap.
    pub(crate) fn restore(&mut self, vertex: &Vertex) {
        for transaction in vertex.transactions() {
            self.push(vertex.as_bytes().slice_ref(transaction));
        }
        self.transactions.rotate_right(vertex.transaction_count());
    }

    /// The first transactions, as many as fit into a payload of this size.
    pub(crate) fn front(&self, payload_bytes: usize) -> impl Iterator<Item = &[u8]> + Clone {
        self.iter().scan(payload_bytes, |left, transaction| {
            *left = left.checked_sub(LENGTH_BYTES + transaction.len())?;
            Some(transaction.as_ref())
        })
    }

    /// Takes out one of each transaction that `vertex` has.
    pub(crate) fn remove_those_of(&mut self, vertex: &Vertex) {
        let mut counts = BTreeMap::<_, usize>::new();
        for transaction in vertex.transactions().filter(|_| self.len() > 0) {
            *counts.entry(transaction).or_default() += 1;
        }
        self.transactions.retain(|transaction| {
            let count = counts.get_mut(&transaction[..]).filter(|count| **count > 0);
            let is_found = count.map(|count| *count -= 1).is_some();
            self.bytes -= usize::from(is_found) * (HANDLE_BYTES + transaction.len());
            !is_found
        });
    }

    pub(crate) fn remove_front(&mut self, count: usize) {
        for transaction in self
            .transactions
            .drain(..count.min(self.transactions.len()))
        {
            self.bytes -= HANDLE_BYTES + transaction.len();
        }
    }
}
