//! All correct nodes deliver the same values, those of all correct authors among them.

#![no_main]

use std::collections::BTreeMap;

use kith_core::broadcast::{Action, Broadcast, Event, Message};
use kith_fuzz::one_shot::{MAX_VALUE_BYTES, Move, correct, play, value_of};
use kith_fuzz::{FAULTY, System, event};

libfuzzer_sys::fuzz_target!(|input: (System, Vec<Move<Message>>)| {
    let trust = input.0.trust();
    let machine = |node| Broadcast::new(&trust, node, MAX_VALUE_BYTES).unwrap();
    let mut nodes: Vec<_> = trust.nodes().iter().map(machine).collect();
    let mut delivered = vec![BTreeMap::new(); trust.size()];
    play(&trust, input.1, |node, input| {
        let mut sends = Vec::new();
        for action in nodes[node.index()].step(event!(input)) {
            match action {
                Action::Send { to, message } => sends.push((to, message)),
                Action::Deliver { author, value } => {
                    assert_eq!(delivered[node.index()].insert(author, value), None);
                }
                Action::Blame { peer, .. } => assert_eq!(peer, FAULTY),
                _ => {}
            }
        }
        sends
    });
    for node in correct(&trust).iter() {
        assert_eq!(delivered[node.index()], delivered[0]);
        assert_eq!(delivered[0].get(&node), Some(&value_of(node)));
    }
});
