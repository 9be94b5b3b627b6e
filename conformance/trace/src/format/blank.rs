//! Taking the transactions out of an entry, and putting zeros in their place.

use std::borrow::Cow;

use bytes::Bytes;
use kith_core::ordering::{self, Action, Message, Record, Vertex};
use kith_core::{Digest, epochs, follow};
use serde::{Deserialize, Serialize};

use super::{Effect, Entry, Input, MAX_FRAME_BYTES};

/// What a trace keeps of a payload that it leaves out.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Blank {
    Transaction(u64),
    /// The digest, and the [sizes](Vertex::size_runs) of its transactions.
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

/// `entry` with its transactions and vertices emptied, after the entry that measures them. `None`
/// if it has none.
pub(crate) fn blank_out<'a>(entry: &Entry<'a>) -> Option<[Entry<'a>; 2]> {
    let mut blanks = Vec::new();
    let emptied = entry.swapped(&mut blanks)?;
    Some([Entry::Blanks(blanks), emptied])
}

/// The reverse of [`blank_out`], with zeros, and the buffers that it has made for them. `None`
/// unless the blanks fit the entry and a frame.
pub(crate) fn fill_in<'a>(
    blanks: Vec<Blank>,
    entry: &Entry<'a>,
) -> Option<(Entry<'a>, Vec<Bytes>)> {
    let mut zeros = Zeros {
        blanks: blanks.into_iter(),
        room_bytes: MAX_FRAME_BYTES,
        fits: true,
        made: Vec::new(),
    };
    let filled = entry.swapped(&mut zeros)?;
    (zeros.fits && zeros.blanks.len() == 0).then_some((filled, zeros.made))
}

/// What stands in for a transaction of this size.
pub(crate) fn zeros(bytes: u64) -> Bytes {
    vec![0; bytes as usize].into()
}

trait Swap {
    fn transaction(&mut self, transaction: &Bytes) -> Bytes;
    fn vertex(&mut self, vertex: &Vertex) -> Vertex;
}

impl Swap for Vec<Blank> {
    fn transaction(&mut self, transaction: &Bytes) -> Bytes {
        self.push(Blank::Transaction(transaction.len() as u64));
        Bytes::new()
    }

    fn vertex(&mut self, vertex: &Vertex) -> Vertex {
        self.push(Blank::Vertex(vertex.digest(), vertex.size_runs()));
        vertex.emptied()
    }
}

struct Zeros {
    blanks: std::vec::IntoIter<Blank>,
    room_bytes: usize,
    fits: bool,
    made: Vec<Bytes>,
}

impl Swap for Zeros {
    fn transaction(&mut self, _: &Bytes) -> Bytes {
        let filled = match self.blanks.next() {
            Some(Blank::Transaction(bytes)) if bytes <= self.room_bytes as u64 => {
                Some(zeros(bytes))
            }
            _ => None,
        };
        self.fits &= filled.is_some();
        self.room_bytes -= filled.as_ref().map_or(0, Bytes::len);
        self.made.extend(filled.clone());
        filled.unwrap_or_default()
    }

    fn vertex(&mut self, emptied: &Vertex) -> Vertex {
        let filled = match self.blanks.next() {
            Some(Blank::Vertex(digest, runs)) => emptied.stand_in(&runs, digest, self.room_bytes),
            _ => None,
        };
        self.fits &= filled.is_some();
        self.room_bytes -= filled.as_ref().map_or(0, |v| v.as_bytes().len());
        self.made
            .extend(filled.as_ref().map(|v| v.as_bytes().clone()));
        filled.unwrap_or_else(|| emptied.clone())
    }
}

/// What can hold a transaction or a vertex. Whatever an entry can hold one in must implement it,
/// or the transactions end up in the trace.
trait Carrier: Sized {
    /// A copy with each of them swapped, in the order of the encoding. `None` if there is none.
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self>;
}

impl Carrier for Vertex {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        Some(swap.vertex(self))
    }
}

impl<T: Carrier + Clone> Carrier for Cow<'_, T> {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        T::swapped(self, swap).map(Cow::Owned)
    }
}

impl<T: Carrier + Clone> Carrier for Vec<T> {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        let mut copy = None;
        for (position, item) in self.iter().enumerate() {
            if let Some(item) = item.swapped(swap) {
                copy.get_or_insert_with(|| self.clone())[position] = item;
            }
        }
        copy
    }
}

impl Carrier for Message {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Vertex(vertex) => vertex.swapped(swap).map(Self::Vertex),
            _ => None,
        }
    }
}

impl Carrier for Record {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Transaction(bytes) => Some(Self::Transaction(swap.transaction(bytes))),
            Self::Proposed(vertex) => vertex.swapped(swap).map(Self::Proposed),
            Self::Echoed(vertex) => vertex.swapped(swap).map(Self::Echoed),
            Self::Held(vertex) => vertex.swapped(swap).map(Self::Held),
            _ => None,
        }
    }
}

impl Carrier for ordering::Event {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Submit(transaction) => Some(Self::Submit(swap.transaction(transaction))),
            Self::Message { from, message } => Some(Self::Message {
                message: message.swapped(swap)?,
                from: *from,
            }),
            _ => None,
        }
    }
}

/// Commits and sent vertices always take a short form.
impl Carrier for Action {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Store(record) => record.swapped(swap).map(Self::Store),
            Self::Refuse {
                transaction,
                reason,
            } => Some(Self::Refuse {
                transaction: swap.transaction(transaction),
                reason: *reason,
            }),
            _ => None,
        }
    }
}

impl Carrier for follow::Event {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        let Self::Answered(source, answer) = self else {
            return None;
        };
        let (vertices, mut answer) = (answer.vertices.swapped(swap)?, answer.clone());
        answer.vertices = vertices;
        Some(Self::Answered(*source, answer))
    }
}

/// No action of `Epochs` needs this: each takes a form of ordering, or is a [`Deed`](super::Deed).
impl Carrier for epochs::Event {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Submit(transaction) => Some(Self::Submit(swap.transaction(transaction))),
            Self::Message {
                from,
                message: epochs::Message::Ordering(epoch, message),
            } => Some(Self::Message {
                message: epochs::Message::Ordering(*epoch, message.swapped(swap)?),
                from: *from,
            }),
            Self::Answered(source, answer) => {
                let (vertices, mut answer) =
                    (answer.commits.vertices.swapped(swap)?, answer.clone());
                answer.commits.vertices = vertices;
                Some(Self::Answered(*source, answer))
            }
            _ => None,
        }
    }
}

impl Carrier for Input<'_> {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Ordering(event) => event.swapped(swap).map(Self::Ordering),
            Self::Follower(event) => event.swapped(swap).map(Self::Follower),
            Self::Epochs(event) => event.swapped(swap).map(Self::Epochs),
            // These hash their values themselves, so replay needs the bytes.
            Self::Broadcast(_) | Self::Gather(_) => None,
        }
    }
}

impl Carrier for Effect<'_> {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Ordering(action) => action.swapped(swap).map(Self::Ordering),
            _ => None,
        }
    }
}

impl Carrier for Entry<'_> {
    fn swapped(&self, swap: &mut impl Swap) -> Option<Self> {
        match self {
            Self::Record(record) => record.swapped(swap).map(Self::Record),
            Self::Event {
                micros_since_last,
                input,
            } => Some(Self::Event {
                input: input.swapped(swap)?,
                micros_since_last: *micros_since_last,
            }),
            Self::Actions(effects) => effects.swapped(swap).map(Self::Actions),
            _ => None,
        }
    }
}
