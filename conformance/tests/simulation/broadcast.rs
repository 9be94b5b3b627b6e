//! Reliable broadcast alone.

use std::collections::BTreeMap;

use kith_core::broadcast::{Action, Broadcast, Event, Message};
use kith_core::{Bytes, Fault, NodeId};
use kith_memory::network::Random;
use kith_memory::run_broadcast;

use crate::support::{ids, system};

const AUTHOR: NodeId = NodeId(0);

/// What each node delivers when the author sends `first` to some and, perhaps, `second` to the rest.
fn deliveries(
    seed: u64,
    audience: &[u16],
    second: Option<&'static str>,
) -> BTreeMap<NodeId, Bytes> {
    let trust = system("dependents-7");
    let mut nodes: Vec<_> = trust
        .nodes()
        .iter()
        .map(|me| Broadcast::new(&trust, me, 8).unwrap())
        .collect();
    let step = |_, node: NodeId, event| {
        if node == AUTHOR
            && matches!(
                event,
                Event::Message {
                    message: Message::Fetch(_),
                    ..
                }
            )
        {
            return Vec::new();
        }
        let mut actions = nodes[node.index()].step(event);
        if let Some(Action::Send {
            to,
            message: Message::Value { .. },
        }) = actions.first_mut().filter(|_| node == AUTHOR)
        {
            let rest = std::mem::replace(to, ids(audience)).difference(&ids(audience));
            let message = second.map(|value| Message::Value {
                author: AUTHOR,
                value: value.into(),
            });
            actions.extend(message.map(|message| Action::Send { to: rest, message }));
        }
        actions
    };
    let outputs = run_broadcast(
        trust.nodes(),
        [(AUTHOR, "first".into())],
        Random::new(seed),
        step,
    );
    let delivery = |(node, action)| {
        if let Action::Deliver { value, .. } = action {
            Some((node, value))
        } else {
            None
        }
    };
    outputs.into_iter().filter_map(delivery).collect()
}

#[test]
fn nodes_that_were_left_out_or_lied_to_fetch_the_value() {
    for (seed, second) in (0..20).zip([None, Some("second")].into_iter().cycle()) {
        let delivered = deliveries(seed, &[1, 2], second);
        assert_eq!(
            delivered.into_values().collect::<Vec<_>>(),
            ["first"; 7],
            "seed {seed}"
        );
    }
}

#[test]
fn a_value_without_a_quorum_of_echoes_is_delivered_by_nobody() {
    assert_eq!(deliveries(0, &[1, 4, 5], Some("second")), BTreeMap::new());
}

#[test]
fn a_second_or_oversized_value_is_refused_or_blamed() {
    let mut node = Broadcast::new(&system("threshold-4"), AUTHOR, 4).unwrap();
    assert_eq!(
        node.step(Event::Propose("large".into())),
        [Action::Refuse("large".into())]
    );
    node.step(Event::Propose("one".into()));
    assert_eq!(
        node.step(Event::Propose("two".into())),
        [Action::Refuse("two".into())]
    );
    let peer = NodeId(1);
    let mut receive = |value: &'static str| {
        node.step(Event::Message {
            from: peer,
            message: Message::Value {
                author: peer,
                value: value.into(),
            },
        })
    };
    assert_eq!(
        receive("large"),
        [Action::Blame {
            peer,
            fault: Fault::Oversized
        }]
    );
    assert_eq!(receive("one"), []);
    assert_eq!(
        receive("two"),
        [Action::Blame {
            peer,
            fault: Fault::Equivocation
        }]
    );
}
