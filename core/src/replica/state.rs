//! The exact state of a running replica, from which a part of a trace can begin.

use super::api::{Content, Done, Request, Response};
use super::{Event, Replica, serving};
use crate::epochs::Epochs;
use crate::payloads::{Payloads, Visit, transactions};

impl Replica {
    /// Whether its serialized state would be whole after this flush.
    pub fn is_resumable(&self) -> bool {
        self.machine.is_resumable() && !self.workers.has_waiting()
    }

    /// As [`Epochs::complete`].
    pub fn complete(&mut self, resumed: Epochs) {
        self.machine.complete(resumed);
    }
}

impl Payloads for Replica {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        self.machine.payloads(visit);
        let submissions = (self.intake.submissions_mut()).chain(self.forwarder.submissions_mut());
        transactions(submissions.flat_map(|each| &mut each.rest), visit);
        (self.validations.queue.iter_mut()).for_each(|each| each.vertex.payloads(visit));
    }
}

impl Payloads for Event {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        match self {
            Self::Submit {
                transactions: all, ..
            } => transactions(all, visit),
            Self::Received(_, packet) => match &mut packet.0 {
                Content::Message(message) => message.payloads(visit),
                Content::Request(_, request) => {
                    if let Request::Submit(_, all) = &mut **request {
                        transactions(all, visit);
                    }
                }
                Content::Response(_, response) => response.payloads(visit),
                _ => {}
            },
            Self::Done(outcome, _) => match &mut *outcome.0 {
                Done::Validated(validation) => validation.vertex.payloads(visit),
                Done::Screened(submission) => transactions(&mut submission.rest, visit),
                Done::Served(serving::Done::Query(_, messages, _)) => messages.payloads(visit),
                Done::Served(serving::Done::Call(_, response, ..)) => response.payloads(visit),
                _ => {}
            },
            _ => {}
        }
    }
}

impl Payloads for Response {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        if let Self::Answer(answer) = self {
            answer.commits.vertices.payloads(visit);
        }
    }
}
