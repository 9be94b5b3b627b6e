//! What a peer or a client may not send.

use std::string::ToString;
use std::vec;

use super::script::{Script, config, four, node, nodes, params, slot, vertex};
use crate::ordering::{
    Action, Config, ConfigError, Event, Message, Params, Refusal, Setup, Vertex, Vote,
};
use crate::{Bytes, CommitIndex, Digest, Fault, NodeId, Round, Slot, Wave};

fn small_without_rule() -> Setup {
    let params = Params {
        max_transaction_bytes: 16,
        max_vertex_bytes: 40,
        horizon_rounds: 4,
        ..params(0)
    };
    Setup::without_secret(config(&four(), &params, ""), node('a')).unwrap()
}

fn small() -> Setup {
    small_without_rule()
        .with_rule(|transaction| transaction != b"forbidden")
        .with_queue_bytes(100)
}

#[test]
fn each_bad_message_is_blamed_and_earns_no_vote() {
    let weak = |edges: &[(u64, &str)]| {
        let edges = edges
            .iter()
            .map(|&(round, authors)| (Round(round), nodes(authors)))
            .collect();
        Message::Vertex(Vertex::new(
            slot('b', 9),
            nodes("abc"),
            edges,
            [].into_iter(),
        ))
    };
    let carrying = |transactions: &[&[u8]]| Message::Vertex(vertex('b', 1, "", transactions));
    let progress = Script::with(small()).progress;
    let votes = |votes| Message::Votes { progress, votes };
    let (x, y) = (Digest::of(b"x"), Digest::of(b"y"));
    let cases = [
        (Message::Vertex(vertex('b', 0, "", &[])), Fault::Malformed),
        (Message::Vertex(vertex('z', 1, "", &[])), Fault::Malformed),
        (
            Message::Vertex(vertex('b', 2, "ab", &[])),
            Fault::InvalidEdges,
        ),
        (
            Message::Vertex(vertex('b', 2, "abcz", &[])),
            Fault::InvalidEdges,
        ),
        (weak(&[(8, "a")]), Fault::InvalidEdges),
        (weak(&[(4, "a")]), Fault::InvalidEdges),
        (weak(&[(5, "")]), Fault::InvalidEdges),
        (weak(&[(6, "a"), (5, "a")]), Fault::InvalidEdges),
        (carrying(&[&[0; 17]]), Fault::Oversized),
        (carrying(&[&[0; 16], &[0; 16], &[0]]), Fault::Oversized),
        (carrying(&[b""]), Fault::Malformed),
        (
            carrying(&[b"fine", b"forbidden"]),
            Fault::RefusedTransaction,
        ),
        (
            votes(vec![
                Vote::Echo(slot('c', 1), x),
                Vote::Echo(slot('c', 1), y),
            ]),
            Fault::ConflictingVotes,
        ),
        (
            votes(vec![Vote::Ready(Slot::new(Round(1), NodeId(u16::MAX)), x)]),
            Fault::Malformed,
        ),
        (votes(vec![Vote::Ack(slot('a', 1))]), Fault::Malformed),
        (votes(vec![Vote::Confirm(Wave(0)); 1025]), Fault::Malformed),
        (
            Message::Coin {
                wave: Wave(0),
                share: "forged".into(),
            },
            Fault::ForgedShare,
        ),
        (
            Message::Fetch(vec![(slot('a', 1), x); 1025]),
            Fault::Malformed,
        ),
        (
            Message::AskCommitted(vec![(CommitIndex(0), 0); 1025]),
            Fault::Malformed,
        ),
    ];
    for (message, fault) in cases {
        let mut script = Script::with(small());
        script.send('b', message.clone());
        assert_eq!(script.blamed(), [(node('b'), fault)], "{message:?}");
        assert_eq!(script.sent().count(), 0, "{message:?}");
    }
}

#[test]
fn a_second_rule_adds_to_the_first() {
    let node = Script::with(small().with_rule(|transaction| transaction != b"other")).node;
    let verdicts = ["forbidden", "other", "fine"].map(|text| node.check(text.as_bytes()));
    assert_eq!(verdicts, [Err(Refusal::Rule), Err(Refusal::Rule), Ok(())]);
}

#[test]
fn sizes_are_checked_without_a_rule_too() {
    let cases = [
        (16, None),
        (17, Some(Fault::Oversized)),
        (0, Some(Fault::Malformed)),
    ];
    for (bytes, fault) in cases {
        let mut script = Script::with(small_without_rule());
        let sent = vertex('b', 1, "", &[b"a", &vec![0; bytes], b"z"]);
        script.send('b', Message::Vertex(sent));
        assert_eq!(script.blamed().first().map(|blame| blame.1), fault);
    }
}

#[test]
fn bytes_that_are_no_message_are_blamed() {
    let whole = Message::Vertex(vertex('b', 1, "", &[b"one"])).encode();
    let trailing = [&Message::AskDigests(CommitIndex(0)).encode()[..], &[0]].concat();
    let progress = Script::with(small()).progress;
    let swollen = Message::Sync {
        progress,
        first: Round(0),
        delivered: vec![nodes(""); 8193],
    }
    .encode();
    for bytes in [
        Bytes::new(),
        swollen,
        whole.slice(..whole.len() - 1),
        trailing.into(),
        vec![200; 9].into(),
    ] {
        let mut script = Script::with(small());
        script.step(Event::received(node('b'), bytes));
        assert_eq!(script.blamed(), [(node('b'), Fault::Malformed)]);
    }
}

#[test]
fn only_an_authors_first_vertex_is_echoed() {
    let mut script = Script::with(small());
    let [relayed, first, second] = [b"0", b"1", b"2"].map(|t| vertex('b', 1, "", &[t]));
    script.send('c', Message::Vertex(relayed.clone()));
    script.send('b', Message::Vertex(first.clone()));
    script.send('b', Message::Vertex(second.clone()));
    let echoed =
        [relayed, first, second].map(|v| script.has_voted(Vote::Echo(v.slot(), v.digest())));
    assert_eq!(echoed, [false, true, false]);
    assert_eq!(script.blamed(), [(node('b'), Fault::Equivocation)]);
}

#[test]
fn a_peer_fills_only_its_own_buffer_and_the_window() {
    let mut script = Script::with(small());
    script.back_own = false;
    for round in (2..1000).chain([u64::MAX]) {
        script.send(
            'b',
            Message::Vertex(vertex('b', round, "abc", &[&[0; 16], &[0; 16]])),
        );
        script.vote("b", Vote::Ready(slot('c', round), Digest::of(b"x")));
        script.vote("b", Vote::Confirm(Wave(round)));
    }
    let status = script.node.status();
    assert_eq!(
        status.peers[0].held_bytes,
        small().config().peer_buffer_bytes()
    );
    assert_eq!((status.round, status.open_rounds), (Round(0), 65));
    assert_eq!(script.node.waves.iter().count(), 14);
    // What a quorum has accepted is taken even so, or the DAG could not grow.
    let certified = vertex('b', 1, "", &[b"needed"]);
    script.certify(&certified);
    script.send('c', Message::Vertex(certified));
    assert_eq!(
        script.node.status().peers[0].held_bytes,
        status.peers[0].held_bytes + 10
    );
}

#[test]
fn repeating_an_old_vertex_does_not_put_off_fetching_a_withheld_one() {
    let mut script = Script::paper("");
    let withheld = vertex('d', 2, "bcd", &[]);
    script.rounds(1..=1);
    script.vote("bc", Vote::Echo(withheld.slot(), withheld.digest()));
    script.certify(&withheld);
    for _ in 0..3 {
        script.send('d', Message::Vertex(vertex('d', 1, "", &[])));
        script.ticks(1);
    }
    let fetch = Message::Fetch(vec![(withheld.slot(), withheld.digest())]);
    assert!(script.sent().any(|sent| sent == (&nodes("b"), &fetch)));
}

#[test]
fn an_author_that_withheld_is_waited_for_again_only_after_a_vertex_that_counts() {
    let withhold = |script: &mut Script, round| {
        let withheld = vertex('d', round, "bcd", &[]);
        script.vote("bc", Vote::Echo(withheld.slot(), withheld.digest()));
        script.certify(&withheld);
        let fetch = Message::Fetch(vec![(withheld.slot(), withheld.digest())]);
        script.sent().any(|(_, message)| *message == fetch)
    };
    let mut script = Script::paper("");
    assert!(!withhold(&mut script, 2));
    script.ticks(3);
    script.send('d', Message::Vertex(vertex('d', 50, "bcd", &[])));
    assert!(withhold(&mut script, 3), "it is fetched at once");
    script.deliver(&vertex('d', 4, "bcd", &[]));
    assert!(!withhold(&mut script, 5));
}

#[test]
fn asking_for_a_vertex_again_and_again_earns_only_so_much_each_tick() {
    let mut script = Script::with(small());
    let held = vertex('b', 1, "", &[&[0; 16], &[0; 16]]);
    script.deliver(&held);
    let answers = |script: &mut Script| {
        script.ticks(1);
        script.actions.clear();
        (0..500).for_each(|_| script.send('c', Message::Fetch(vec![(held.slot(), held.digest())])));
        script.sent().count()
    };
    let budget = 2 * small().config().answer_bytes();
    assert_eq!(
        [(); 2].map(|()| answers(&mut script)),
        [budget.div_ceil(held.as_bytes().len()); 2]
    );
}

#[test]
fn a_submission_is_stored_or_refused_with_its_reason() {
    let mut node = Script::with(small()).node;
    let mut submit = |bytes: &'static [u8]| match node.step(Event::Submit(bytes.into())).pop() {
        Some(Action::Refuse { reason, .. }) => Err(reason),
        Some(Action::Store(_)) => Ok(()),
        other => panic!("{other:?}"),
    };
    assert_eq!(submit(b""), Err(Refusal::Empty));
    assert_eq!(submit(&[1; 17]), Err(Refusal::TooLarge));
    assert_eq!(submit(b"forbidden"), Err(Refusal::Rule));
    assert_eq!(
        [(); 3].map(|()| submit(&[1; 16])),
        [Ok(()), Ok(()), Err(Refusal::QueueFull)]
    );
}

#[test]
fn events_from_strangers_and_from_oneself_do_nothing() {
    let mut script = Script::with(small());
    for stranger in ['a', 'z'] {
        script.send(stranger, Message::Vertex(vertex('a', 1, "", &[])));
        script.step(Event::Connected(node(stranger)));
        script.step(Event::Garbled(node(stranger)));
    }
    assert_eq!(script.actions.len(), 1, "only the first checkpoint");
}

#[test]
fn settings_out_of_range_are_named() {
    let params = Params {
        max_transaction_bytes: 1 << 20,
        ..Params::fixed_anchors()
    };
    let error: ConfigError =
        Config::with_predictable_coin_for_simulation(four(), params).unwrap_err();
    assert_eq!(
        error.to_string(),
        "max_transaction_bytes is 1048576, but must be from 1 to 1048572"
    );
}
