//! The commands that wait for a wish to come far enough.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::outbox::Outbox;
use super::{Progress, Reply};
use crate::Digest;
use crate::epochs::{Note, Objection};

/// The host abandons those that nobody waits for.
const MAX_WAITING: usize = 1024;

#[derive(Serialize, Deserialize)]
struct PendingRequest {
    id: u64,
    wish: Digest,
    until: Progress,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct PendingRequests(Vec<PendingRequest>);

impl PendingRequests {
    /// Tells whether there is room for it. Call it before the wish is stepped in.
    pub(super) fn open(
        &mut self,
        id: u64,
        wish: Digest,
        until: Progress,
        out: &mut Outbox,
    ) -> bool {
        let has_room = self.0.len() < MAX_WAITING;
        match has_room {
            true => self.0.push(PendingRequest { id, wish, until }),
            false => out.reply(id, Reply::Wish(Err(Objection::TooMany(MAX_WAITING as u64)))),
        }
        has_room
    }

    pub(super) fn abandon(&mut self, id: u64) {
        self.0.retain(|request| request.id != id);
    }

    pub(super) fn upon_note(&mut self, note: &Note, out: &mut Outbox) {
        let (wish, result) = match note {
            Note::Approved(wish, _) => (wish, Ok(Progress::Approved)),
            Note::Granted(wish, epoch) => (wish, Ok(Progress::Granted(*epoch))),
            Note::Withdrawn(wish) => (wish, Ok(Progress::Withdrawn)),
            Note::Refused(wish, objection) => (wish, Err((**objection).clone())),
            _ => return,
        };
        self.advance(*wish, &result, out);
    }

    pub(super) fn advance(
        &mut self,
        wish: Digest,
        result: &Result<Progress, Objection>,
        out: &mut Outbox,
    ) {
        let is_enough = |until| !result.as_ref().is_ok_and(|progress| *progress < until);
        for done in self.0.extract_if(.., |request| {
            request.wish == wish && is_enough(request.until)
        }) {
            out.reply(done.id, Reply::Wish(result.clone()));
        }
    }
}
