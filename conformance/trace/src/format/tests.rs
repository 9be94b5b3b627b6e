//! Pins each version. A golden file has one part a line, and a line may be added but never changed.

use std::borrow::Cow;

use kith_core::ordering::{self, Action, Config, Orderer, Params, Refusal, Setup, Vertex};
use kith_core::trust::Trust;
use kith_core::{
    Bytes, CommitIndex, Fault, Micros, NodeId, NodeSet, Round, Slot, Wave, broadcast, gather,
};

use super::*;
use crate::Trace;

const VERSION_1: &str = include_str!("../../tests/golden/trace-v1.hex");
const VERSION_2: &str = include_str!("../../tests/golden/trace-v2.hex");

fn part(kind: Kind, cause: Cause, body: &[Entry<'_>], payload: Option<&Bytes>) -> String {
    encode(1, Entry::Header(header(kind, cause)), body, payload)
}

fn header(kind: Kind, cause: Cause) -> Box<Header> {
    Box::new(Header {
        protocol: 1,
        release: "0.1.0".into(),
        micros: 1_000_000,
        cause,
        steps_before: 300,
        node: NodeId(1),
        kind,
    })
}

fn encode(version: u8, header: Entry<'_>, body: &[Entry<'_>], payload: Option<&Bytes>) -> String {
    let mut bytes = [&MAGIC[..], &[version]].concat();
    for entries in [&[header], body] {
        let mut frame = Frame::default();
        entries.iter().for_each(|entry| frame.push(entry, payload));
        frame.write_to(&mut bytes).unwrap();
    }
    hex::encode(bytes)
}

fn step<'a>(input: Input<'a>, effects: Vec<Effect<'a>>, ending: Ending) -> [Entry<'a>; 3] {
    let elapsed = 250;
    let event = Entry::Event { elapsed, input };
    [event, Entry::Actions(effects), Entry::End(ending)]
}

fn config(trust: &Trust) -> Config {
    let mut params = Params::fixed_anchors();
    (params.fast_anchors, params.horizon_rounds) = (1, 8);
    (params.max_transaction_bytes, params.max_vertex_bytes) = (200, 1000);
    params.max_undecided_waves = 16;
    let trust = trust.clone().admit().unwrap();
    Config::with_predictable_coin_for_simulation(trust, params).unwrap()
}

fn ordering_part(trust: &Trust, cause: Cause) -> String {
    let config = config(trust);
    let records =
        Orderer::new(Setup::without_secret(config.clone(), NodeId(1)).unwrap()).snapshot();
    let kind = Kind::Ordering {
        config: config.encode().into(),
        queue_bytes: 4096,
        records: 1,
    };
    let (slot, to) = (Slot::new(Round(3), NodeId(1)), NodeSet::of(NodeId(0)));
    let weak = vec![(Round(1), to.clone())];
    let vertex = Vertex::new(slot, to.clone(), weak, [&b"pay"[..]].into_iter());
    let (peer, fault, digest) = (NodeId(0), Fault::ForgedShare, vertex.digest());
    let effects = vec![
        Effect::Ordering(Cow::Owned(Action::Blame { peer, fault })),
        Effect::StoreSubmitted,
        Effect::RefuseSubmitted(Refusal::Rule),
        Effect::StoreProposed(Outline::of(&vertex)),
        Effect::StoreEchoed(slot, digest),
        Effect::StoreHeld(slot, digest),
        Effect::SendVertex(to.clone(), slot, digest),
        Effect::SendCoin(to, Wave(2)),
        Effect::Commit {
            index: CommitIndex(5),
            digest,
            transactions: 7,
        },
    ];
    let transaction = Bytes::from(vec![0xab; 130]);
    let input = Input::Ordering(Cow::Owned(ordering::Event::Submit(transaction.clone())));
    let mut body = vec![Entry::Record(Cow::Borrowed(&records[0]))];
    body.extend(step(input, effects, Ending::Gap));
    part(kind, cause, &body, Some(&transaction))
}

fn parts() -> Vec<String> {
    let (trust, max_value_bytes) = (Trust::symmetric(2).unwrap(), 64);
    let causes = [Cause::Restart, Cause::Rotation, Cause::Resumption];
    let mut parts = Vec::from(causes.map(|cause| ordering_part(&trust, cause)));
    let kind = Kind::Broadcast {
        trust: trust.clone(),
        max_value_bytes,
    };
    let input = Input::Broadcast(Cow::Owned(broadcast::Event::Propose("v".into())));
    let effect = Effect::Broadcast(Cow::Owned(broadcast::Action::Refuse("v".into())));
    parts.push(part(
        kind,
        Cause::New,
        &step(input, vec![effect], Ending::Closed),
        None,
    ));
    let kind = Kind::Gather {
        trust,
        variant: gather::Variant::ThreeRound,
        max_value_bytes,
    };
    let input = Input::Gather(Cow::Owned(gather::Event::Tick));
    let effect = Effect::Gather(Cow::Owned(gather::Action::Deliver(vec![(
        NodeId(0),
        "v".into(),
    )])));
    parts.push(part(
        kind,
        Cause::New,
        &step(input, vec![effect], Ending::NextPart),
        None,
    ));
    parts
}

#[test]
fn every_kind_of_entry_is_written_as_it_was() {
    assert_eq!(parts().join("\n"), VERSION_1.trim_end());
}

#[test]
fn the_golden_parts_still_read() {
    for line in VERSION_1.lines() {
        let trace = Trace::from_parts("golden", [hex::decode(line).unwrap()]);
        let report = trace.summarise().unwrap().replay;
        assert_eq!((report.node.as_str(), report.events), ("n2", 1));
        assert_eq!(report.recorded_micros, 250);
    }
}

/// The entries that version 2 adds. Its other entries are those of version 1.
fn version_2_part() -> String {
    let kind = Kind::Ordering {
        config: config(&Trust::symmetric(2).unwrap()).encode().into(),
        queue_bytes: 4096,
        records: 0,
    };
    let time = |advance| Entry::Time {
        elapsed: 250,
        advance,
    };
    let wake = Effect::Ordering(Cow::Owned(Action::WakeAt(Micros(9000))));
    let body = [
        time(7000),
        Entry::Actions(vec![]),
        time(100),
        Entry::Actions(vec![wake]),
        Entry::End(Ending::Closed),
    ];
    encode(
        2,
        Entry::RevisedHeader(77, header(kind, Cause::New)),
        &body,
        None,
    )
}

#[test]
fn version_2_carries_the_revision_the_time_and_wake_ups() {
    assert_eq!(version_2_part(), VERSION_2.lines().next().unwrap());
    let lines = events_of(&version_2_part()).unwrap();
    for expected in [
        r#""revision":77"#,
        r#"{"micros":7100,"type":"time"}"#,
        r#"{"micros":9000,"type":"wake_at"}"#,
    ] {
        assert!(lines.contains(expected), "{expected} is not in {lines}");
    }
}

fn blank_part(body: &[Entry<'_>]) -> String {
    let kind = Kind::Ordering {
        config: config(&Trust::symmetric(2).unwrap()).encode().into(),
        queue_bytes: 4096,
        records: 0,
    };
    let header = Entry::BlankHeader(77, header(kind, Cause::New));
    encode(2, header, body, None)
}

/// A vertex, and the two entries that bring it without its transactions.
fn blank_vertex() -> (Vertex, [Entry<'static>; 2]) {
    let (from, transactions) = (NodeId(0), [&b"pay"[..], b"bob", b"twice"].into_iter());
    let slot = Slot::new(Round(1), from);
    let vertex = Vertex::new(slot, NodeSet::default(), Vec::new(), transactions);
    let message = ordering::Message::Vertex(vertex.clone());
    let event = || Entry::Event {
        elapsed: 250,
        input: Input::Ordering(Cow::Owned(ordering::Event::Message {
            from,
            message: message.clone(),
        })),
    };
    let blanks = emptied(&mut event(), |blanks, _| Entry::Blanks(blanks));
    let mut event = event();
    kith_core::Payloads::payloads(&mut event, &mut |payload| {
        if let kith_core::Payload::Vertex(vertex) = payload {
            *vertex = vertex.emptied();
        }
    });
    (vertex, [blanks, event])
}

fn submit(bytes: u64) -> Entry<'static> {
    Entry::Submit {
        elapsed: 250,
        bytes,
    }
}

fn events_of(part: &str) -> Result<String, crate::Error> {
    let (trace, mut lines) = (Trace::from_parts("t", [hex::decode(part).unwrap()]), vec![]);
    trace.write_events(&mut lines)?;
    Ok(String::from_utf8(lines).unwrap())
}

#[test]
fn version_2_leaves_transactions_out() {
    let (vertex, [blanks, event]) = blank_vertex();
    let part = blank_part(&[submit(130), Entry::Actions(vec![]), blanks, event]);
    assert_eq!(part, VERSION_2.lines().nth(1).unwrap());
    let lines = events_of(&part).unwrap();
    for expected in [
        r#"{"bytes":130,"type":"submit"}"#,
        r#""transactions":3"#,
        &vertex.digest().to_string(),
    ] {
        assert!(lines.contains(expected), "{expected} is not in {lines}");
    }
}

#[test]
fn blanks_that_do_not_fit_are_damage() {
    let digest = blank_vertex().0.digest();
    let sized = |size, count| Blank::Vertex(digest, vec![(size, count)]);
    let before_vertex = |blanks| {
        let (_, [_, event]) = blank_vertex();
        vec![Entry::Blanks(blanks), event]
    };
    for body in [
        before_vertex(vec![]),
        before_vertex(vec![Blank::Transaction(1)]),
        before_vertex(vec![sized(1, 1), sized(1, 1)]),
        before_vertex(vec![sized(u32::MAX, u32::MAX)]),
        before_vertex(vec![sized(0, 1 << 26)]),
        vec![Entry::Blanks(vec![sized(1, 1)])],
        vec![submit(u64::MAX)],
    ] {
        let read = events_of(&blank_part(&body));
        assert!(
            matches!(read, Err(crate::Error::Damaged { .. })),
            "{body:?}"
        );
    }
}
