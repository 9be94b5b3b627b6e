//! All correct nodes deliver once, agree where their sets overlap, and share a common core.

#![no_main]

use std::collections::BTreeMap;

use kith_core::NodeSet;
use kith_core::gather::{Action, Event, Gather, Message, Variant};
use kith_fuzz::one_shot::{MAX_VALUE_BYTES, Move, correct, play, value_of};
use kith_fuzz::{FAULTY, System, event};

libfuzzer_sys::fuzz_target!(|input: (System, Variant, Vec<Move<Message>>)| {
    let (trust, variant) = (input.0.trust(), input.1);
    let machine = |node| Gather::new(&trust, node, variant, MAX_VALUE_BYTES).unwrap();
    let mut nodes: Vec<_> = trust.nodes().iter().map(machine).collect();
    let mut outputs = BTreeMap::new();
    play(&trust, input.2, |node, input| {
        let mut sends = Vec::new();
        for action in nodes[node.index()].step(event!(input)) {
            match action {
                Action::Send { to, message } => sends.push((to, message)),
                Action::Deliver(values) => assert_eq!(outputs.insert(node, values), None),
                Action::Blame { peer, .. } => assert_eq!(peer, FAULTY),
                _ => {}
            }
        }
        sends
    });
    let mut agreed: BTreeMap<_, _> = correct(&trust).iter().map(|n| (n, value_of(n))).collect();
    let mut core = trust.nodes().clone();
    for node in correct(&trust).iter() {
        for (author, value) in &outputs[&node] {
            assert_eq!(agreed.entry(*author).or_insert(value.clone()), value);
        }
        let authors: NodeSet = outputs[&node].iter().map(|(author, _)| *author).collect();
        core = core.intersection(&authors);
    }
    assert!(variant != Variant::Constant || trust.is_any_quorum(&core));
});
