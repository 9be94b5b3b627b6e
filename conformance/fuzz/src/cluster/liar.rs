//! The faulty node runs a correct machine, whose messages are changed on their way out.

use arbitrary::Arbitrary;
use kith_core::ordering::{Message, Progress, Vertex, Vote};
use kith_core::{Digest, NodeSet};

use crate::FAULTY;

#[derive(Clone, Debug, Arbitrary)]
pub(crate) enum Lie {
    None,
    /// Sends this once, before the next message.
    Insert(Message),
    /// Sends this in place of every message of its kind.
    Replace(Message),
    /// Proposes another vertex, without these strong edges, and votes for that one.
    Equivocate {
        without: NodeSet,
        #[arbitrary(default)]
        swapped: Vec<(Digest, Digest)>,
    },
    /// Puts this notice into each of its vertices.
    Notify(Vec<u8>),
    /// Is ready for whatever it echoes.
    Hasty,
    Boast(Progress),
    /// Changes one byte of every message.
    Corrupt(u8, u8),
}

impl Lie {
    /// What is sent in place of `message`.
    pub(super) fn tell(&mut self, message: &Message) -> Vec<Message> {
        let mut told = message.clone();
        match (&mut *self, &mut told) {
            (Self::Insert(extra), _) => {
                let extra = extra.clone();
                *self = Self::None;
                return vec![extra, told];
            }
            (Self::Replace(other), _)
                if std::mem::discriminant(other) == std::mem::discriminant(message) =>
            {
                told = other.clone();
            }
            (Self::Equivocate { without, swapped }, Message::Vertex(vertex))
                if vertex.slot().author == FAULTY =>
            {
                let strong = vertex.strong_edges().difference(without);
                let other = Vertex::new(vertex.slot(), strong, vec![], [].into_iter());
                swapped.push((vertex.digest(), other.digest()));
                *vertex = other;
            }
            (Self::Equivocate { swapped, .. }, Message::Votes { votes, .. }) => {
                for vote in votes {
                    if let Vote::Echo(_, digest) | Vote::Ready(_, digest) = vote
                        && let Some((_, other)) = swapped.iter().rfind(|(own, _)| own == digest)
                    {
                        *digest = *other;
                    }
                }
            }
            (Self::Notify(notice), Message::Vertex(vertex)) if vertex.slot().author == FAULTY => {
                let (strong, weak) = (vertex.strong_edges().clone(), vertex.weak_edges().to_vec());
                let (slot, time_ms, notices) =
                    (vertex.slot(), vertex.time_ms(), vec![notice.clone().into()]);
                *vertex =
                    Vertex::with_notices(slot, strong, weak, time_ms, notices, [].into_iter());
            }
            (Self::Hasty, Message::Votes { votes, .. }) => {
                for vote in votes.clone() {
                    if let Vote::Echo(slot, digest) = vote {
                        votes.push(Vote::Ready(slot, digest));
                    }
                }
            }
            (Self::Boast(boast), Message::Votes { progress, .. })
            | (Self::Boast(boast), Message::Sync { progress, .. }) => *progress = *boast,
            (Self::Corrupt(place, mask), _) => {
                let mut bytes = message.encode().to_vec();
                let place = usize::from(*place) % bytes.len();
                bytes[place] ^= *mask;
                return Message::decode(bytes.into()).into_iter().collect();
            }
            _ => {}
        }
        vec![told]
    }
}
