//! Choosing the form that each action of a step takes.

use std::borrow::Cow;

use bytes::Bytes;
use kith_core::epochs::{self, Epoch};
use kith_core::ordering::{Action, Message, Record};

use super::epochs::{Deed, lower_action};
use super::{Effect, Input, Outline};

/// What the short forms of one step may refer to.
#[derive(Clone, Copy)]
pub(crate) struct Shorthand<'s> {
    submitted_bytes: Option<usize>,
    /// The recorder has handed it to the machine, and trusts that to leave it as it is.
    submitted: Option<&'s Bytes>,
    keeps_proposals: bool,
}

impl<'s> Shorthand<'s> {
    /// A proposal cannot be rebuilt from a part without transactions, so there it stays whole, to be
    /// [blanked out](super::emptied). So does one with notices.
    pub(crate) fn recording(input: &Input<'_>, is_full: bool) -> Self {
        Self {
            submitted_bytes: input.submitted().map(Bytes::len),
            submitted: None,
            keeps_proposals: !is_full,
        }
    }

    pub(crate) fn replaying(input: &'s Input<'_>) -> Self {
        Self {
            submitted: input.submitted(),
            ..Shorthand::recording(input, true)
        }
    }

    pub(crate) fn ordering(self, action: &Action) -> Effect<'_> {
        self.short(action)
            .unwrap_or(Effect::Ordering(Cow::Borrowed(action)))
    }

    /// The actions of a step that began in `epoch`.
    pub(crate) fn epochs<'a>(
        self,
        actions: &'a [epochs::Action],
        mut epoch: &'a Epoch,
    ) -> impl ExactSizeIterator<Item = Effect<'static>> {
        actions.iter().map(move |action| {
            match action {
                epochs::Action::Store(Record::Transaction(bytes)) if self.is_submitted(bytes) => {
                    return Effect::StoreSubmitted;
                }
                epochs::Action::Enter(next) => epoch = next,
                _ => {}
            }
            match lower_action(action, epoch) {
                Some(action) => {
                    (self.short(&action)).unwrap_or(Effect::Ordering(Cow::Owned(action)))
                }
                None => Effect::Epochs(Deed::of(action).into()),
            }
        })
    }

    fn is_submitted(self, transaction: &Bytes) -> bool {
        let is_same = |s: &Bytes| std::ptr::eq(&s[..], &transaction[..]) || s == transaction;
        self.submitted_bytes == Some(transaction.len()) && self.submitted.is_none_or(is_same)
    }

    fn short(self, action: &Action) -> Option<Effect<'static>> {
        Some(match action {
            Action::Store(Record::Transaction(bytes)) if self.is_submitted(bytes) => {
                Effect::StoreSubmitted
            }
            Action::Refuse {
                transaction,
                reason,
            } if self.is_submitted(transaction) => Effect::RefuseSubmitted(*reason),
            Action::Store(Record::Proposed(vertex))
                if !self.keeps_proposals && vertex.notices().is_empty() =>
            {
                Effect::StoreProposed(Outline::of(vertex))
            }
            Action::Store(Record::Echoed(v)) => Effect::StoreEchoed(v.slot(), v.digest()),
            Action::Store(Record::Held(v)) => Effect::StoreHeld(v.slot(), v.digest()),
            Action::Send {
                to,
                message: Message::Vertex(vertex),
            } => Effect::SendVertex(to.clone(), vertex.slot(), vertex.digest()),
            Action::Send {
                to,
                message: Message::Coin { wave, .. },
            } => Effect::SendCoin(to.clone(), *wave),
            Action::Commit(commit) => Effect::commit(commit),
            _ => return None,
        })
    }
}
