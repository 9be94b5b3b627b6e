//! The bytes of each kind of packet.

use super::*;
use crate::NodeId;

#[test]
fn the_encodings_are_pinned() {
    let signers = NodeSet::of(NodeId(1));
    let request = |request| Content::Request(7, Box::new(request));
    let receipt = |receipt| Content::Response(RECEIPT, Response::Receipt(receipt));
    for (content, body) in [
        (
            request(Request::Signatures(CommitIndex(5), signers.clone())),
            [&[1, 5][..], &wire::encode(&signers)].concat(),
        ),
        (
            request(Request::Question(Question::decode(&[3, 4, 0]).unwrap())),
            [2, 3, 4, 0].into(),
        ),
        (
            request(Request::Submit(1, ["a".into()].into())),
            b"\x03\x01\x01\x01a".into(),
        ),
        (
            receipt(Receipt::Refused(2, Refusal::QueueFull)),
            [1, 2, 3].into(),
        ),
        (receipt(Receipt::Unconfirmed), [3].into()),
        (Content::Response(COMMITS, Response::None), Vec::new()),
        (
            Content::Signature(CommitIndex(258), Signature::from_bytes([9; 64])),
            [&[2, 1, 0, 0, 0, 0, 0, 0][..], &[9; 64]].concat(),
        ),
        (Content::Haste, [1].into()),
    ] {
        let packet = Packet(content);
        assert_eq!(packet.body().concat(), body);
        assert_eq!(Packet::decode(packet.encode()), packet);
    }
    let channel = Channel::Response(RECEIPT);
    assert_eq!(
        Packet::from_body(channel, [3, 0][..].into()),
        Packet::garbled(channel)
    );
}

#[test]
fn the_chunks_of_an_answer_are_its_body_and_share_its_large_vertices() {
    let vertex = |bytes| {
        let (slot, transaction) = (
            crate::Slot::new(crate::Round(1), NodeId(0)),
            alloc::vec![7; bytes],
        );
        Vertex::new(
            slot,
            NodeSet::new(),
            Vec::new(),
            [&transaction[..]].into_iter(),
        )
    };
    let mut answer = Answer {
        epoch: 300,
        ..Answer::default()
    };
    (answer.commits.proofs, answer.commits.start) = (["proof".into()].into(), (CommitIndex(5), 2));
    answer.commits.vertices = [10, 20_000, 30, 40].map(vertex).into();
    let large = answer.commits.vertices[1].as_bytes().as_ptr();
    let packet = Packet(Content::Response(COMMITS, Response::Answer(answer.into())));
    let chunks = packet.chunks();
    assert_eq!(chunks.concat(), packet.body().concat());
    assert_eq!((chunks.len(), chunks[1].as_ptr()), (3, large));
}
