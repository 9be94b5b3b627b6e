//! Taking the transactions out of an entry, and putting zeros in their place.

use std::collections::BTreeMap;

use bytes::Bytes;
use kith_core::ordering::{Action, Record};
use kith_core::{Digest, Payload, Payloads, Visit};
use serde::{Deserialize, Serialize};

use super::{Effect, Entry, Input, MAX_FRAME_BYTES};

/// What a trace keeps of a payload that it leaves out.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Blank {
    Transaction(u64),
    /// The digest, and the [sizes](kith_core::ordering::Vertex::size_runs) of its transactions.
    Vertex(Digest, Vec<(u32, u32)>),
}

impl Blank {
    /// About how many bytes stand in for it.
    pub(crate) fn bytes(&self) -> u64 {
        match self {
            Self::Transaction(bytes) => *bytes,
            Self::Vertex(_, runs) => runs.iter().fold(0, |sum: u64, &(size, count)| {
                let each = u64::from(size) + size_of::<u32>() as u64;
                sum.saturating_add(each.saturating_mul(count.into()))
            }),
        }
    }
}

/// Hands `value` to `write` with its transactions and vertices emptied, and then puts them back.
pub(crate) fn emptied<T: Payloads, R>(value: &mut T, write: impl FnOnce(Vec<Blank>, &T) -> R) -> R {
    let (mut blanks, mut taken) = (Vec::new(), Vec::new());
    value.payloads(&mut |payload| match payload {
        Payload::Transaction(transaction) => {
            blanks.push(Blank::Transaction(transaction.len() as u64));
            taken.push(Record::Transaction(std::mem::take(transaction)));
        }
        Payload::Vertex(vertex) => {
            blanks.push(Blank::Vertex(vertex.digest(), vertex.size_runs()));
            taken.push(Record::Held(std::mem::replace(vertex, vertex.emptied())));
        }
    });
    let (written, mut taken) = (write(blanks, value), taken.into_iter());
    value.payloads(&mut |payload| match (payload, taken.next()) {
        (Payload::Transaction(place), Some(Record::Transaction(bytes))) => *place = bytes,
        (Payload::Vertex(place), Some(Record::Held(vertex))) => *place = vertex,
        _ => unreachable!("both visits find the same payloads"),
    });
    written
}

/// The reverse of [`emptied`]. What `snapshot` has is taken from there, and the rest is zeros,
/// for which the caller has made room. Returns those, or `None` unless the blanks fit.
pub(crate) fn fill_in(
    value: &mut impl Payloads,
    blanks: Vec<Blank>,
    snapshot: &[Record],
) -> Option<Vec<Bytes>> {
    let (mut blanks, mut made, mut fits) = (blanks.into_iter(), Vec::new(), true);
    let vertices = snapshot.iter().filter_map(Record::vertex);
    let vertices: BTreeMap<_, _> = vertices.map(|vertex| (vertex.digest(), vertex)).collect();
    // A machine shows its queue first, and the snapshot has that in the same order.
    let mut queue = snapshot.iter().filter_map(|record| match record {
        Record::Transaction(transaction) => Some(transaction.clone()),
        _ => None,
    });
    value.payloads(&mut |payload| match (payload, blanks.next()) {
        (Payload::Transaction(place), Some(Blank::Transaction(bytes))) => {
            *place = queue
                .next()
                .unwrap_or_else(|| made.push_mut(zeros(bytes)).clone());
        }
        (Payload::Vertex(place), Some(Blank::Vertex(digest, _)))
            if vertices.contains_key(&digest) =>
        {
            *place = vertices[&digest].clone();
        }
        (Payload::Vertex(place), Some(Blank::Vertex(digest, runs)))
            if let Some(stand_in) = place.stand_in(&runs, digest, MAX_FRAME_BYTES) =>
        {
            made.push(stand_in.as_bytes().clone());
            *place = stand_in;
        }
        _ => fits = false,
    });
    (fits && blanks.len() == 0).then_some(made)
}

/// What stands in for a transaction of this size.
pub(crate) fn zeros(bytes: u64) -> Bytes {
    vec![0; bytes as usize].into()
}

impl Payloads for Input<'_> {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            // Most have none, and a copy of them would cost more than the rest of their recording.
            Self::Ordering(_) if self.payload().is_none() => {}
            Self::Ordering(event) => event.to_mut().payloads(visit),
            Self::Follower(event) => event.to_mut().payloads(visit),
            Self::Epochs(event) => event.to_mut().payloads(visit),
            // These hash their values themselves, so replay needs the bytes.
            Self::Broadcast(_) | Self::Gather(_) => {}
        }
    }
}

/// Commits and sent vertices always take a short form, and no [`Deed`](super::Deed) has a payload.
impl Payloads for Effect<'_> {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        let Self::Ordering(action) = self else { return };
        if matches!(**action, Action::Store(_) | Action::Refuse { .. }) {
            match action.to_mut() {
                Action::Store(record) => record.payloads(visit),
                Action::Refuse { transaction, .. } => visit(Payload::Transaction(transaction)),
                _ => {}
            }
        }
    }
}

impl Payloads for Entry<'_> {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            Self::Record(record) => record.to_mut().payloads(visit),
            Self::Event { input, .. } => input.payloads(visit),
            Self::Actions(effects) => effects.payloads(visit),
            _ => {}
        }
    }
}

/// A machine or an event in the encoding of one revision of the core, always without its payloads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Opaque {
    pub(crate) blanks: Vec<Blank>,
    pub(crate) bytes: Bytes,
}

impl Opaque {
    pub(crate) fn of(value: &mut (impl Payloads + Serialize)) -> Self {
        emptied(value, |blanks, value| {
            let bytes = postcard::to_allocvec(value).unwrap_or_default().into();
            Self { blanks, bytes }
        })
    }
}
