//! What a frame holds. Variants are only ever appended.

use std::borrow::Cow;

use bytes::Bytes;
use kith_core::ordering::{self, Message, Record, Vertex};
use kith_core::proof::PublicKey;
use kith_core::replica::Brief;
use kith_core::trust::{Formula, Trust};
use kith_core::{Digest, NodeId, Payloads, broadcast, epochs, follow, gather};
use serde::{Deserialize, Serialize};

use super::{Blank, Effect, Opaque};

/// A part is a header, its records, an event and its actions for each step, and perhaps an end.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry<'a> {
    /// The header of version 1.
    Header(Box<Header>),
    Record(Cow<'a, Record>),
    /// Written before the step runs, so that an event that makes it panic is in the trace.
    Event {
        /// Microseconds since the event or the header before.
        elapsed: u64,
        input: Input<'a>,
    },
    Actions(Vec<Effect<'a>>),
    End(Ending),
    /// The header since version 2, after the revision of the core's behaviour that wrote the part.
    RevisedHeader(u32, Box<Header>),
    /// The short form of an [`ordering::Event::Time`], which comes before every batch of events.
    Time {
        elapsed: u64,
        /// From the part's previous time, or from zero. It wraps, since a driver can go back.
        advance: u64,
    },
    /// In place of [`RevisedHeader`](Self::RevisedHeader), in a part that holds no transactions.
    BlankHeader(u32, Box<Header>),
    /// What has been left out of the next entry.
    Blanks(Vec<Blank>),
    /// The short form of an [`ordering::Event::Submit`] whose transaction is left out.
    Submit {
        elapsed: u64,
        bytes: u64,
    },
    /// The short form of the actions of a step that stores its transaction and does nothing else.
    Stored,
    /// Before the header of a part that goes on from a running machine.
    State(Box<State>),
    /// A step of a `Replica`, after those that it has led to in the `Epochs` inside.
    Host {
        /// `None` for the message that one of those has.
        event: Option<(Brief, Opaque)>,
        /// `None` if the step never returned.
        actions: Option<Vec<Brief>>,
    },
}

/// The exact state of a machine, for a core of the same revision.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct State {
    /// Whether it is that of a `Replica` around the header's `Epochs`.
    pub(crate) is_replica: bool,
    pub(crate) machine: Opaque,
    /// Of its bytes. Nothing else could tell a state that no machine has had.
    pub(crate) digest: Digest,
}

impl State {
    pub(crate) fn of(machine: &mut (impl Payloads + Serialize), is_replica: bool) -> Self {
        let machine = Opaque::of(machine);
        Self {
            is_replica,
            digest: Digest::of(&machine.bytes),
            machine,
        }
    }
}

/// All that is needed to build the machine, but for the records that follow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) protocol: u16,
    /// The release that wrote it.
    pub(crate) release: String,
    pub(crate) micros: u64,
    pub(crate) cause: Cause,
    /// The steps that this recorder had seen, written or not. It tells how many a gap has lost.
    pub(crate) steps_before: u64,
    pub(crate) node: NodeId,
    pub(crate) kind: Kind,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Kind {
    Ordering {
        config: Bytes,
        queue_bytes: u64,
        /// None for a new machine.
        records: u64,
    },
    Broadcast {
        trust: Trust,
        max_value_bytes: u64,
    },
    Gather {
        trust: Trust,
        variant: gather::Variant,
        max_value_bytes: u64,
    },
    Follower {
        config: Bytes,
        keys: Vec<PublicKey>,
        formula: Formula,
        sources: u16,
        records: u64,
    },
    Epochs {
        setup: Box<epochs::Setup>,
        memory: Bytes,
        queue_bytes: u64,
        records: u64,
    },
}

impl Kind {
    pub(crate) fn accepts(&self, input: &Input<'_>) -> bool {
        match input {
            Input::Ordering(_) => matches!(self, Self::Ordering { .. } | Self::Epochs { .. }),
            Input::Broadcast(_) => matches!(self, Self::Broadcast { .. }),
            Input::Gather(_) => matches!(self, Self::Gather { .. }),
            Input::Follower(_) => matches!(self, Self::Follower { .. }),
            Input::Epochs(_) => matches!(self, Self::Epochs { .. }),
        }
    }

    /// How many records follow the header.
    pub(crate) fn records(&self) -> u64 {
        match self {
            Self::Ordering { records, .. }
            | Self::Follower { records, .. }
            | Self::Epochs { records, .. } => *records,
            Self::Broadcast { .. } | Self::Gather { .. } => 0,
        }
    }
}

/// Why a part begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cause {
    New,
    Restart,
    Rotation,
    /// The machine was running, but was not being recorded.
    Resumption,
}

/// Why a part ends. One without an end was cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ending {
    Closed,
    NextPart,
    /// The disk fell behind, and the steps after this one were dropped.
    Gap,
}

/// An event of any machine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Input<'a> {
    Ordering(Cow<'a, ordering::Event>),
    Broadcast(Cow<'a, broadcast::Event>),
    Gather(Cow<'a, gather::Event>),
    Follower(Cow<'a, follow::Event>),
    /// One that cannot be [lowered](Self::lowered).
    Epochs(Cow<'a, epochs::Event>),
}

impl From<ordering::Event> for Input<'_> {
    fn from(event: ordering::Event) -> Self {
        Self::Ordering(Cow::Owned(event))
    }
}

impl Input<'_> {
    /// The same, without a copy of the event that it may own.
    pub(crate) fn borrowed(&self) -> Input<'_> {
        match self {
            Self::Ordering(event) => Input::Ordering(Cow::Borrowed(event)),
            Self::Epochs(event) => Input::Epochs(Cow::Borrowed(event)),
            _ => self.clone(),
        }
    }

    /// The transaction or vertex that the event brings.
    pub(crate) fn payload(&self) -> Option<&Bytes> {
        self.submitted()
            .or_else(|| self.vertex().map(Vertex::as_bytes))
    }

    pub(crate) fn vertex(&self) -> Option<&Vertex> {
        match self.ordering()? {
            ordering::Event::Message {
                message: Message::Vertex(vertex),
                ..
            } => Some(vertex),
            _ => None,
        }
    }

    pub(crate) fn submitted(&self) -> Option<&Bytes> {
        match self.ordering()? {
            ordering::Event::Submit(transaction) => Some(transaction),
            _ => None,
        }
    }

    pub(crate) fn ordering(&self) -> Option<&ordering::Event> {
        match self {
            Self::Ordering(event) => Some(event),
            _ => None,
        }
    }

    pub(crate) fn is_message(&self) -> bool {
        match self {
            Self::Epochs(event) => matches!(**event, epochs::Event::Message { .. }),
            _ => matches!(self.ordering(), Some(ordering::Event::Message { .. })),
        }
    }

    pub(crate) fn is_tick(&self) -> bool {
        match self {
            Self::Ordering(event) => matches!(**event, ordering::Event::Tick),
            Self::Broadcast(event) => matches!(**event, broadcast::Event::Tick),
            Self::Gather(event) => matches!(**event, gather::Event::Tick),
            Self::Follower(event) => matches!(**event, follow::Event::Tick),
            Self::Epochs(_) => false,
        }
    }
}

/// The transaction or vertex in `record`.
pub(crate) fn payload_of(record: &Record) -> Option<&Bytes> {
    match record {
        Record::Transaction(transaction) => Some(transaction),
        _ => record.vertex().map(|vertex| vertex.as_bytes()),
    }
}
