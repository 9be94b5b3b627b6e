//! Pins what epochs encode. It reads a stored story rather than telling it anew, so it still counts
//! when the rules are tuned. The story replays only if every hash, mask and signature is as it was.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::rc::Rc;

use kith_core::epochs::{
    Amendment, ChangeRequest, Epoch, Event, Handover, Handovers, LightClient, Lineage, Message,
    Nonce, OwnChange,
};
use kith_core::ordering::Record;
use kith_core::{Bytes, NodeId};

use crate::network::Network;
use crate::node::{Node, card_of, key_of, of};

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/epochs-v2.hex");
const EPOCHS: u64 = 3;

fn encoded(record: &Record) -> Vec<u8> {
    let mut bytes = Vec::new();
    record.encode_into(&mut bytes);
    bytes
}

/// Two found a network, a third joins, and the first moves. Of the messages, one of each kind is kept.
fn write_story() {
    let messages = Rc::new(RefCell::new(BTreeMap::new()));
    let mut network = Network::founded(&[("ab", of(2, "ab"))]);
    network.is_loaded = false;
    let seen = messages.clone();
    network.tamper = Some(Box::new(move |_, _, message| {
        let bytes = message.encode();
        seen.borrow_mut()
            .entry([bytes[0], bytes[1]])
            .or_insert(bytes);
        Some(message)
    }));
    network.join("c", of(2, "ab"), "a");
    network.approve(
        "ab",
        &Amendment::default().with_node(card_of("c"), of(2, "ab")),
    );
    network.reach(2);
    network.stop("c");
    let mut change = OwnChange::default();
    change.address = Some("elsewhere:1".into());
    network.tell("a", Event::wish(ChangeRequest::Change(change)));
    network.reach(EPOCHS);
    network.start("c", false);
    network.reach(EPOCHS);

    let (node, mut text) = (&network["a"], String::new());
    let mut line = |kind: &str, bytes: &[u8]| {
        write!(text, "{kind} ").unwrap();
        bytes
            .iter()
            .for_each(|byte| write!(text, "{byte:02x}").unwrap());
        text.push('\n');
    };
    line("genesis", &node.lineage.genesis().encode());
    (0..EPOCHS)
        .for_each(|closed| line("handover", &node.lineage.handover(closed).unwrap().encode()));
    messages
        .borrow()
        .values()
        .for_each(|bytes| line("message", bytes));
    node.log
        .iter()
        .for_each(|record| line("record", &encoded(record)));
    node.machine()
        .snapshot()
        .iter()
        .for_each(|record| line("snapshot", &encoded(record)));
    std::fs::write(PATH, text).unwrap();
}

fn stored(kind: &str) -> Vec<Vec<u8>> {
    let from_hex = |hex: &str| {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        (0..hex.len()).step_by(2).map(byte).collect()
    };
    let text = std::fs::read_to_string(PATH).unwrap();
    let lines = text.lines().filter_map(|line| line.split_once(' '));
    lines
        .filter(|line| line.0 == kind)
        .map(|line| from_hex(line.1))
        .collect()
}

#[test]
fn a_stored_story_still_opens() {
    if std::env::var_os("KITH_WRITE_GOLDEN").is_some() {
        write_story();
    }
    let genesis = Epoch::decode(&stored("genesis")[0]).unwrap();
    let mut client = LightClient::new(genesis.clone(), of(2, "ab"));
    let mut lineage = Lineage::new(genesis.clone());
    for bytes in stored("handover") {
        let handover = Handover::decode(&bytes).unwrap();
        assert_eq!(handover.encode(), bytes);
        client.cross(&handover).unwrap();
        lineage.add(handover).unwrap();
    }
    let last = client.epoch();
    assert_eq!(last.number(), EPOCHS);
    assert!(
        last.joint_key()
            .unwrap()
            .unseal(last.trust(), NodeId(0), &key_of("a"))
            .is_some()
    );

    let mut controls = BTreeSet::new();
    for bytes in stored("message").into_iter().map(Bytes::from) {
        let message = Message::decode(bytes.clone()).unwrap();
        assert_eq!(message.encode(), bytes);
        controls.extend(matches!(message, Message::Control(_)).then_some(bytes[1]));
    }
    assert_eq!(controls, (0..=8).collect());

    for kind in ["record", "snapshot"] {
        let (mut node, log) = (Node::new("a", Lineage::new(genesis.clone())), stored(kind));
        node.log = log
            .iter()
            .map(|bytes| Record::decode(bytes).unwrap())
            .collect();
        assert!(node.log.iter().map(encoded).eq(log));
        node.recover(node.setup(Nonce([9; 16])));
        assert_eq!(node.epoch(), lineage.latest());
    }
}
