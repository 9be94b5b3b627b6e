//! What each part of a replica acts through.

use alloc::boxed::Box;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::api::{Content, Request, Response, Task};
use super::gate::Gate;
use super::{Action, Job, Note, Packet, Reply};
use crate::Micros;
use crate::epochs::Recipients;
use crate::proof::PublicKey;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outbox {
    pub(super) now: Micros,
    pub(super) gate: Gate,
    /// The actions that rest on no write.
    #[serde(skip)]
    pub(super) ready: Vec<Action>,
    /// The earliest time that a part has asked for since the last flush.
    pub(super) wake_at: Option<Micros>,
    /// How many requests it has sent, counted from a random number.
    pub(super) requests: u64,
}

impl Outbox {
    pub(super) fn send(&mut self, to: PublicKey, content: Content) {
        self.ready
            .push(Action::Send(Recipients::Key(to), Packet(content)));
    }

    /// Returns the number that the response will have.
    pub(super) fn request(&mut self, to: PublicKey, request: Request) -> u64 {
        let number = request.number(self.requests);
        self.requests = self.requests.wrapping_add(1);
        self.send(to, Content::Request(number, Box::new(request)));
        number
    }

    pub(super) fn respond(&mut self, (to, number): (PublicKey, u64), response: Response) {
        self.send(to, Content::Response(number, response));
    }

    /// For a job that reads only what is durable already.
    pub(super) fn work(&mut self, task: Task) {
        self.ready.push(Action::Work(Job(task.into())));
    }

    pub(super) fn reply(&mut self, id: u64, reply: Reply) {
        self.gate.hold(Action::Reply(id, reply));
    }

    pub(super) fn note(&mut self, note: Note) {
        self.ready.push(Action::Note(note));
    }

    /// Whether `time` has come. If not, the node is woken then.
    pub(super) fn has_come(&mut self, time: Micros) -> bool {
        if time > self.now {
            self.wake_at = Some(self.wake_at.map_or(time, |earlier| earlier.min(time)));
        }
        time <= self.now
    }
}
