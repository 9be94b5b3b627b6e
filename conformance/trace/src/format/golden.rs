//! Pins version 1. The golden file has one part a line, and a line may be added but never changed.

use std::borrow::Cow;

use kith_core::ordering::{self, Action, Config, Orderer, Params, Refusal, Setup, Vertex};
use kith_core::trust::Trust;
use kith_core::{Bytes, CommitIndex, Fault, NodeId, NodeSet, Round, Slot, Wave, broadcast, gather};

use super::*;
use crate::Trace;

const GOLDEN: &str = include_str!("../../tests/golden/trace-v1.hex");

fn part(kind: Kind, cause: Cause, body: &[Entry<'_>], payload: Option<&Bytes>) -> String {
    let header = Header {
        protocol: 1,
        release: "0.1.0".into(),
        micros: 1_000_000,
        cause,
        steps_before: 300,
        node: NodeId(1),
        kind,
    };
    let mut bytes = [&MAGIC[..], &[FORMAT_VERSION]].concat();
    for entries in [&[Entry::Header(Box::new(header))], body] {
        let mut frame = Frame::default();
        entries.iter().for_each(|entry| frame.push(entry, payload));
        frame.write_to(&mut bytes).unwrap();
    }
    hex::encode(bytes)
}

fn step<'a>(input: Input<'a>, effects: Vec<Effect<'a>>, ending: Ending) -> [Entry<'a>; 3] {
    let micros_since_last = 250;
    let event = Entry::Event {
        micros_since_last,
        input,
    };
    [event, Entry::Actions(effects), Entry::End(ending)]
}

fn ordering_part(trust: &Trust, cause: Cause) -> String {
    let mut params = Params::default();
    (params.fast_anchors, params.horizon_rounds) = (1, 8);
    (params.max_transaction_bytes, params.max_vertex_bytes) = (200, 1000);
    params.max_undecided_waves = 16;
    let trust = trust.clone().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, params).unwrap();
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
    assert_eq!(parts().join("\n"), GOLDEN.trim_end());
}

#[test]
fn the_golden_parts_still_read() {
    for line in GOLDEN.lines() {
        let trace = Trace::from_parts("golden", [hex::decode(line).unwrap()]);
        let report = trace.summarise().unwrap().replay;
        assert_eq!((report.node.as_str(), report.events), ("n2", 1));
        assert_eq!(report.recorded_micros, 250);
    }
}
