//! How many notices an author can get into the log.

use std::prelude::rust_2024::*;
use std::vec;

use super::script::{Script, config, four, nodes, params, slot};
use crate::ordering::{Message, Params, Vertex, Vote};

const VERTEX_BYTES: usize = 128 << 10;

fn open() -> Script {
    let params = Params {
        max_transaction_bytes: 1024,
        max_vertex_bytes: VERTEX_BYTES as u32,
        ..params(0)
    };
    let mut script = Script::new(config(&four(), &params, ""));
    script.node.take_notices();
    script
}

fn junk(round: u64) -> Vertex {
    let (parents, notices) = (nodes("bcd"), vec![vec![7; VERTEX_BYTES - 8].into()]);
    Vertex::with_notices(
        slot('b', round),
        parents,
        vec![],
        None,
        notices,
        [].into_iter(),
    )
}

fn is_echoed(script: &mut Script, vertex: Vertex) -> bool {
    let echo = Vote::Echo(vertex.slot(), vertex.digest());
    script.send('b', Message::Vertex(vertex));
    script.has_voted(echo)
}

#[test]
fn an_author_that_fills_its_vertices_with_notices_gets_a_reserve_and_then_a_trickle() {
    let mut script = open();
    let echoed = (2..12).filter(|&round| is_echoed(&mut script, junk(round)));
    assert_eq!(echoed.collect::<Vec<_>>(), [2, 3, 4, 5, 6]);
    script.ticks(250);
    assert!(!is_echoed(&mut script, junk(7)));
    script.ticks(10);
    assert!(is_echoed(&mut script, junk(7)) && !is_echoed(&mut script, junk(8)));
    assert_eq!(script.blamed(), []);
}

#[test]
fn the_notices_of_a_muted_author_get_no_echo_but_count_once_others_have_certified_them() {
    let mut script = open();
    script.node.mute(&nodes("b"));
    assert!(!is_echoed(&mut script, junk(2)));
    script.certify(&junk(2));
    script.send('c', Message::Vertex(junk(2)));
    assert!(
        script
            .records()
            .iter()
            .any(|record| record.vertex() == Some(&junk(2)))
    );
}

#[test]
fn a_node_keeps_to_half_the_reserve_and_goes_on_without_its_notices() {
    let mut script = open();
    for round in 1..=6 {
        script.node.post(junk(1).notices().to_vec());
        script.rounds(round..=round);
        script.vote("bcd", Vote::Confirm(crate::Wave(round / 4)));
    }
    let with_notices = (1..=6).filter(|&round| !script.proposal(round).notices().is_empty());
    assert_eq!(with_notices.count(), 3);
}
