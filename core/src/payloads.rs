//! Finding each transaction in an event or a machine, so that a trace can leave it out.

use alloc::boxed::Box;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::ordering::{self, Record, Vertex};
use crate::{epochs, follow};

/// Something that holds users' bytes.
#[derive(Debug)]
pub enum Payload<'a> {
    /// A transaction.
    Transaction(&'a mut Bytes),
    /// A vertex, with its transactions.
    Vertex(&'a mut Vertex),
}

/// What is shown each payload, and may replace it.
pub type Visit<'v> = dyn FnMut(Payload<'_>) + 'v;

/// What can hold a payload. One that is serialized and not visited ends up in the trace.
pub trait Payloads {
    /// Visits each, always in the same order.
    fn payloads(&mut self, visit: &mut Visit<'_>);
}

pub(crate) fn transactions<'a>(all: impl IntoIterator<Item = &'a mut Bytes>, to: &mut Visit<'_>) {
    all.into_iter().map(Payload::Transaction).for_each(to);
}

impl Payloads for Vertex {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        visit(Payload::Vertex(self));
    }
}

impl<T: Payloads> Payloads for Vec<T> {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        self.iter_mut().for_each(|each| each.payloads(visit));
    }
}

impl<T: Payloads> Payloads for Box<T> {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        (**self).payloads(visit);
    }
}

impl Payloads for Record {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            Self::Transaction(transaction) => transactions([transaction], visit),
            Self::Proposed(vertex) | Self::Echoed(vertex) | Self::Held(vertex) => {
                vertex.payloads(visit)
            }
            _ => {}
        }
    }
}

impl Payloads for ordering::Message {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        if let Self::Vertex(vertex) = self {
            vertex.payloads(visit);
        }
    }
}

impl Payloads for ordering::Event {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            Self::Submit(transaction) => transactions([transaction], visit),
            Self::Message { message, .. } => message.payloads(visit),
            _ => {}
        }
    }
}

impl Payloads for follow::Event {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        if let Self::Answered(_, answer) = self {
            answer.vertices.payloads(visit);
        }
    }
}

impl Payloads for epochs::Message {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        if let Self::Ordering(_, message) = self {
            message.payloads(visit);
        }
    }
}

impl Payloads for epochs::Event {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            Self::Submit(transaction) => transactions([transaction], visit),
            Self::Message { message, .. } => message.payloads(visit),
            Self::Answered(_, answer) => answer.commits.vertices.payloads(visit),
            _ => {}
        }
    }
}
