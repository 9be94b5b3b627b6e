//! Whom a node says that it is waiting for.

use super::script::{Script, nodes, slot, vertex};
use crate::ordering::{Event, Message, Need, Vote};
use crate::{NodeSet, Round, Wave};

fn waiting(script: &Script) -> (Need, NodeSet, usize) {
    let waiting = script.node.status().waiting.unwrap();
    assert!(waiting.completion.is_subset(&waiting.missing));
    (waiting.need, waiting.missing, waiting.completion.len())
}

#[test]
fn it_names_the_first_step_that_lacks_a_quorum() {
    let mut script = Script::paper("");
    assert_eq!(script.node.status().waiting, None);
    script.back_own = false;
    script.step(Event::Submit("work".into()));
    assert_eq!(
        waiting(&script),
        (Need::Vertices(Round(1)), nodes("bcd"), 2)
    );
    // The vertex of b cannot be delivered yet, but it is not b that is silent.
    script.send('b', Message::Vertex(vertex('b', 1, "", &[])));
    assert_eq!(waiting(&script), (Need::Vertices(Round(1)), nodes("cd"), 1));
    script.send('c', Message::Vertex(vertex('c', 1, "", &[])));
    script.vote("b", Vote::Echo(slot('a', 1), script.proposal(1).digest()));
    assert_eq!(waiting(&script), (Need::Votes(Round(1)), nodes("cd"), 1));
    script.rounds(1..=2);
    script.vote("d", Vote::Ack(slot('a', 2)));
    assert_eq!(
        waiting(&script),
        (Need::Confirmations(Wave(0)), nodes("abc"), 2)
    );
}
