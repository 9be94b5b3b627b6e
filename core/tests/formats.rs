//! Pins each version of everything that the core encodes. A golden line may be added, never changed.

use std::fmt::Write;

use kith_core::coin::{self, CoinPublic, CoinSecret};
use kith_core::ordering::{
    Action, Commit, Config, ConfigError, Event, Message, Orderer, Params, Progress, Record, Setup,
    Vertex, Vote,
};
use kith_core::trust::{Formula, Trust};
use kith_core::{
    Bytes, CommitIndex, DecodeError, Digest, NodeId, NodeSet, Round, Slot, Wave, broadcast, gather,
};

fn golden_path(name: &str) -> String {
    format!("{}/tests/golden/{name}-v1.hex", env!("CARGO_MANIFEST_DIR"))
}

fn assert_golden(name: &str, encodings: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    assert_golden_at(&golden_path(name), encodings);
}

fn assert_golden_at(path: &str, encodings: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let mut text = String::new();
    for encoding in encodings {
        encoding
            .as_ref()
            .iter()
            .for_each(|byte| write!(text, "{byte:02x}").unwrap());
        text.push('\n');
    }
    if std::env::var_os("KITH_WRITE_GOLDEN").is_some() {
        std::fs::write(path, &text).unwrap();
    }
    assert_eq!(std::fs::read_to_string(path).unwrap(), text, "{path}");
}

/// Node a is its own quorum, so it runs alone, and b depends on it through a nested formula.
fn network() -> (Config, CoinPublic, Vec<CoinSecret>) {
    let alone = Formula::of(1, [NodeId(0)]).unwrap();
    let dependent = Formula::nested(2, [NodeId(1)], [alone.clone()]).unwrap();
    let trust = Trust::new([("a", alone), ("b", dependent)])
        .unwrap()
        .admit()
        .unwrap();
    let (public, secrets) = coin::deal(&trust, &[1; 32]);
    let mut params = Params::fixed_anchors();
    params.application = "golden".into();
    (
        params.fast_anchors,
        params.horizon_rounds,
        params.max_undecided_waves,
    ) = (1, 8, 16);
    (params.max_transaction_bytes, params.max_vertex_bytes) = (100, 1000);
    (
        Config::new(trust, public.clone(), params).unwrap(),
        public,
        secrets,
    )
}

fn sample_vertex() -> Vertex {
    let weak = vec![(Round(297), NodeSet::of(NodeId(70)))];
    let strong = [0, 2, 3].map(NodeId).into_iter().collect();
    Vertex::new(
        Slot::new(Round(300), NodeId(2)),
        strong,
        weak,
        [&b"one"[..], b"three"].into_iter(),
    )
}

#[test]
fn keys_and_configuration() {
    let (config, public, secrets) = network();
    let secret = secrets[0].encode().as_ref().to_vec();
    assert_golden(
        "keys",
        [
            public.encode(),
            secret.clone(),
            config.encode(),
            config.digest().0.into(),
        ],
    );
    assert_eq!(CoinPublic::decode(&public.encode()), Ok(public));
    let decoded = Config::decode(&config.encode(), |trust| trust.admit().ok()).unwrap();
    assert_eq!(decoded.digest(), config.digest());
    assert!(Setup::new(decoded, CoinSecret::decode(&secret).unwrap()).is_ok());
    let newer = ConfigError::Decode(DecodeError::NewerVersion { found: 3, known: 2 });
    assert_eq!(
        Config::decode(&[3, 0], |trust| trust.admit().ok()).err(),
        Some(newer)
    );
}

#[test]
fn what_the_fast_lane_adds() {
    let (released, public, _) = network();
    let config = Config::new(released.trust().clone(), public, Params::fast_lane()).unwrap();
    let node = Orderer::new(Setup::without_secret(config.clone(), NodeId(0)).unwrap());
    let mut roster = Vec::new();
    node.snapshot()[1].encode_into(&mut roster);
    let path = golden_path("fast-lane").replace("-v1.hex", "-v2.hex");
    assert_golden_at(&path, [config.encode(), config.digest().0.into(), roster]);
    let decoded = Config::decode(&config.encode(), |trust| trust.admit().ok()).unwrap();
    assert_eq!(
        (decoded.params(), decoded.digest()),
        (config.params(), config.digest())
    );
}

#[test]
fn ordering_messages() {
    let (vertex, (config, _, secrets)) = (sample_vertex(), network());
    let (slot, digest, index) = (vertex.slot(), vertex.digest(), CommitIndex(7));
    let commit = Commit::new(index, Digest::of(b"before"), vec![vertex.clone()]).unwrap();
    let progress = Progress {
        round: Round(301),
        anchor: Round(300),
        next: index,
        digest,
        stable: CommitIndex(6),
    };
    let mut node = Orderer::new(Setup::new(config, secrets[0].clone()).unwrap());
    let coin = [Event::Submit("work".into()), Event::Flush]
        .into_iter()
        .flat_map(|event| node.step(event))
        .find_map(|action| match action {
            Action::Send {
                message: message @ Message::Coin { .. },
                ..
            } => Some(message),
            _ => None,
        });
    let votes = [
        Vote::Echo(slot, digest),
        Vote::Ready(slot, digest),
        Vote::Ack(slot),
    ];
    let messages = [
        Message::Vertex(vertex.clone()),
        Message::Votes {
            progress,
            votes: [
                &votes[..],
                &[Vote::WaveReady(Wave(3)), Vote::Confirm(Wave(4))],
            ]
            .concat(),
        },
        coin.unwrap(),
        Message::Sync {
            progress,
            first: Round(299),
            delivered: vec![vertex.strong_edges().clone(), NodeSet::new()],
        },
        Message::Fetch(vec![(slot, digest)]),
        Message::AskDigests(index),
        Message::Digests {
            first_kept: CommitIndex(1),
            first: index,
            digests: vec![commit.digest()],
        },
        Message::AskSummaries(index),
        Message::Summaries(vec![commit.summary().clone()]),
        Message::AskCommitted(vec![(index, 1)]),
    ];
    assert_golden("ordering-messages", messages.iter().map(Message::encode));
    for message in messages {
        assert_eq!(Message::decode(message.encode()), Ok(message));
    }
}

#[test]
fn broadcast_and_gather_messages() {
    let (author, digest, set) = (NodeId(2), Digest::of(b"value"), NodeSet::of(NodeId(3)));
    let votes = vec![
        broadcast::Vote::Echo(author, digest),
        broadcast::Vote::Ready(author, digest),
    ];
    let of_broadcast = [
        broadcast::Message::Value {
            author,
            value: Bytes::from("value"),
        },
        broadcast::Message::Votes(votes),
        broadcast::Message::Fetch(author),
    ];
    assert_golden(
        "broadcast-messages",
        of_broadcast.iter().map(broadcast::Message::encode),
    );
    use gather::Message::{Ack, Broadcast, Confirm, DistributeS, DistributeT, Ready};
    let own = [
        DistributeS(set.clone()),
        Ack,
        Ready,
        Confirm,
        DistributeT(set),
    ];
    let of_gather: Vec<_> = of_broadcast.into_iter().map(Broadcast).chain(own).collect();
    assert_golden(
        "gather-messages",
        of_gather.iter().map(gather::Message::encode),
    );
    for message in of_gather {
        assert_eq!(gather::Message::decode(&message.encode()), Ok(message));
    }
}

/// Reads the log rather than making it, so that it still counts when the rules are tuned.
#[test]
fn a_stored_log_recovers() {
    let (config, _, secrets) = network();
    let setup = Setup::new(config, secrets[0].clone()).unwrap();
    let encode = |record: &Record| {
        let mut bytes = Vec::new();
        record.encode_into(&mut bytes);
        bytes
    };
    if std::env::var_os("KITH_WRITE_GOLDEN").is_some() {
        assert_golden("records", sample_log(&setup).iter().map(encode));
    }
    let from_hex = |line: &str| -> Vec<u8> {
        (0..line.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap())
            .collect()
    };
    let text = std::fs::read_to_string(golden_path("records")).unwrap();
    let lines = text.lines();
    let records: Vec<_> = lines
        .map(|line| Record::decode(&from_hex(line)).unwrap())
        .collect();
    assert_golden("records", records.iter().map(encode));
    let status = Orderer::recover(setup, records).unwrap().status();
    assert_eq!(
        (status.round, status.next_commit, status.queued_transactions),
        (Round(6), CommitIndex(2), 1)
    );
}

/// Every kind of record: a run, then its snapshot.
fn sample_log(setup: &Setup) -> Vec<Record> {
    let mut node = Orderer::new(setup.clone());
    let of_peer = Vertex::new(
        Slot::new(Round(1), NodeId(1)),
        NodeSet::new(),
        vec![],
        [&b"peer"[..]].into_iter(),
    );
    let events = [
        Event::Submit("own".into()),
        Event::Flush,
        Event::Message {
            from: NodeId(1),
            message: Message::Vertex(of_peer),
        },
        Event::Flush,
        Event::Submit("queued".into()),
    ];
    let stored = |action| {
        if let Action::Store(record) = action {
            Some(record)
        } else {
            None
        }
    };
    let log: Vec<_> = events
        .into_iter()
        .flat_map(|event| node.step(event))
        .filter_map(stored)
        .collect();
    [log, node.snapshot()].concat()
}
