//! What one node asks of another on a bidirectional stream. Variants are only ever appended.

use bytes::Bytes;
use kith_core::epochs::Question;
use kith_core::ordering::Refusal;
use kith_core::{CommitIndex, NodeSet};
use quinn::{Connection, RecvStream, SendStream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The largest request other than a submission.
pub(super) const MAX_QUESTION_BYTES: usize = 64 << 10;
/// The most transactions in one submission.
pub(super) const MAX_FORWARDED: usize = 256;
/// What a submission takes beyond the bytes of its transactions, for each of them.
pub(super) const FORWARD_OVERHEAD_BYTES: usize = 16;
/// What one follower's submissions may hold of its source at one time. A larger transaction goes alone.
pub(super) const FORWARD_BUDGET_BYTES: usize = 256 << 10;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Request {
    /// From a voter: send your signatures as you make them. Each further byte asks for haste.
    Subscribe,
    /// Send what you have of these nodes' signatures, from this commit to the 16th milestone or
    /// to the end of its epoch.
    Signatures(CommitIndex, NodeSet),
    /// From a node that follows. The reply is an [`Answer`](kith_core::epochs::Answer).
    Question(Question),
    /// From a follower, after this many others have passed it on. The reply is a [`Receipt`].
    Submit(u8, Vec<Bytes>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Receipt {
    /// A voter has stored all.
    Stored,
    /// It has stored those before this position, and no others.
    Refused(u32, Refusal),
    /// None was taken.
    Unable,
    /// Any may have been taken.
    Unconfirmed,
}

/// Why there is no reply.
#[derive(Debug)]
pub(crate) enum Unanswered {
    /// The other node has not got the whole request.
    Unsent,
    Lost,
    TooLong,
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    // It fails only for sequences of unknown length.
    postcard::to_allocvec(value).unwrap_or_default()
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    rest.is_empty().then_some(value)
}

impl Request {
    /// Sends it on a new stream, after its length.
    pub(crate) async fn send(&self, to: &Connection) -> Option<(SendStream, RecvStream)> {
        let body = encode(self);
        let frame = [&(body.len() as u32).to_le_bytes()[..], &body].concat();
        let (mut send, receive) = to.open_bi().await.ok()?;
        send.write_chunk(frame.into()).await.ok()?;
        Some((send, receive))
    }

    /// Sends it, and reads the reply, which ends with the stream.
    pub(crate) async fn ask(
        &self,
        of: &Connection,
        max_bytes: usize,
    ) -> Result<Vec<u8>, Unanswered> {
        let (_, mut receive) = self.send(of).await.ok_or(Unanswered::Unsent)?;
        match receive.read_to_end(max_bytes).await {
            Ok(reply) if !reply.is_empty() => Ok(reply),
            Err(quinn::ReadToEndError::TooLong) => Err(Unanswered::TooLong),
            _ => Err(Unanswered::Lost),
        }
    }

    pub(crate) async fn read_length(from: &mut RecvStream) -> Option<usize> {
        let mut length = [0; 4];
        from.read_exact(&mut length).await.ok()?;
        Some(u32::from_le_bytes(length) as usize)
    }

    pub(crate) async fn read(from: &mut RecvStream, length: usize) -> Option<Self> {
        let mut body = vec![0; length];
        from.read_exact(&mut body).await.ok()?;
        decode(&body).filter(|request| match request {
            Self::Submit(_, transactions) => transactions.len() <= MAX_FORWARDED,
            _ => length <= MAX_QUESTION_BYTES,
        })
    }
}

/// Waits until the other node has all of `bytes`. `false` if it never will.
pub(crate) async fn reply(mut send: SendStream, bytes: Vec<u8>) -> bool {
    send.write_chunk(bytes.into()).await.is_ok()
        && send.finish().is_ok()
        && matches!(send.stopped().await, Ok(None))
}

#[cfg(test)]
mod tests {
    use kith_core::NodeId;

    use super::*;

    #[test]
    fn the_encodings_are_pinned() {
        let signatures = Request::Signatures(CommitIndex(5), NodeSet::of(NodeId(1)));
        let signers = encode(&NodeSet::of(NodeId(1)));
        assert_eq!(encode(&Request::Subscribe), [0]);
        assert_eq!(encode(&signatures), [&[1, 5][..], &signers].concat());
        let head = Question::decode(&[3, 4, 0]).unwrap();
        assert_eq!((head.epoch, head.latest, head.may_wait()), (3, 4, false));
        assert_eq!(encode(&Request::Question(head)), [2, 3, 4, 0]);
        assert_eq!(
            encode(&Request::Submit(1, vec!["a".into()])),
            *b"\x03\x01\x01\x01a"
        );
        assert_eq!(encode(&Receipt::Refused(2, Refusal::QueueFull)), [1, 2, 3]);
        assert_eq!(decode(&[3]), Some(Receipt::Unconfirmed));
        assert_eq!(decode::<Receipt>(&[3, 0]), None);
    }
}
