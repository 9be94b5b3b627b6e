//! Kith with the real coin, each node taking in one batch of messages at a time.

use std::hint::black_box;

use kith_core::ordering::{Action, Config, Event, Orderer, Params, Setup};
use kith_core::trust::Admissible;
use kith_core::{Bytes, NodeId, coin};

use crate::meter::{Cost, Meter, TRANSACTION_BYTES};

/// Runs `rounds` with `batch` transactions in each vertex.
pub(crate) fn run(trust: &Admissible, batch: usize, rounds: usize) -> Cost {
    let (public, secrets) = coin::deal(trust, &[1; 32]);
    let config =
        Config::new(trust.clone(), public, Params::fast_lane()).expect("a valid configuration");
    let start = |secret| Orderer::new(Setup::new(config.clone(), secret).expect("its own deal"));
    let mut nodes: Vec<_> = secrets.into_iter().map(start).collect();
    let source = Bytes::from(vec![7; TRANSACTION_BYTES * batch.max(1)]);

    let mut meter = Meter::new(trust.size(), rounds);
    let mut inboxes = vec![Vec::<(NodeId, Bytes)>::new(); trust.size()];
    let mut outboxes = inboxes.clone();
    let mut hungry = trust.nodes().clone();
    let (mut actions, mut log) = (Vec::new(), Vec::new());
    loop {
        for ((me, node), inbox) in trust.nodes().iter().zip(&mut nodes).zip(&mut inboxes) {
            if hungry.remove(me) {
                // Kith rests without work, so one node's vertices are never quite empty.
                for index in 0..batch.max(usize::from(me == NodeId(0))) {
                    let transaction =
                        source.slice(index * TRANSACTION_BYTES..(index + 1) * TRANSACTION_BYTES);
                    node.step_into(Event::Submit(transaction), &mut actions);
                }
            }
            for (from, bytes) in inbox.drain(..) {
                node.step_into(Event::received(from, bytes), &mut actions);
            }
            node.step_into(Event::Flush, &mut actions);
            for action in actions.drain(..) {
                match action {
                    Action::Store(record) => {
                        log.clear();
                        // As in kith-store, a vertex is written from the bytes that it arrived in.
                        match record.vertex() {
                            Some(vertex) => _ = black_box(vertex.as_bytes()),
                            None => record.encode_into(&mut log),
                        }
                        black_box(&log);
                    }
                    Action::Send { to, message } => {
                        if message.is_bulk() {
                            hungry.insert(me);
                        }
                        let bytes = message.encode();
                        to.iter()
                            .for_each(|to| outboxes[to.index()].push((me, bytes.clone())));
                    }
                    Action::Commit(commit) if me == NodeId(0) => {
                        let round = commit.anchor().round.0 as usize;
                        if let Some(cost) =
                            meter.commit(round, commit.vertices().len(), commit.transaction_count())
                        {
                            return cost;
                        }
                    }
                    _ => {}
                }
            }
        }
        std::mem::swap(&mut inboxes, &mut outboxes);
    }
}
