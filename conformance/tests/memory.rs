//! The heap of a whole simulated network does not grow with the length of its run.
//!
//! This file holds one test, because the count of allocated bytes belongs to the process.

use kith_conformance::Behaviour;
use kith_core::ordering::{Config, Message, Orderer, Params, Setup};
use kith_core::{NodeId, NodeSet};
use kith_memory::network::{Envelope, Lockstep, Network, Wire};
use kith_memory::{Cluster, Options, Process, Time};
use kith_trust::TrustFile;
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const D: NodeId = NodeId(3);
const G: NodeId = NodeId(6);

/// Lockstep, which can keep g from catching up.
struct Links {
    stuck: bool,
}

impl Network<Message> for Links {
    fn send(&mut self, envelope: Envelope<Message>, wire: &mut Wire<Message>) {
        if !(self.stuck && envelope.to == G && matches!(*envelope.message, Message::Summaries(_))) {
            Lockstep.send(envelope, wire);
        }
    }
}

/// The peak heap after `delays`, and after ten times as many.
fn peaks(behaviour: Option<Behaviour>, stuck: bool, delays: u64) -> [usize; 2] {
    let file = TrustFile::parse(
        include_bytes!("../../adapters/trust/systems/dependents-7.toml"),
        "dependents-7",
    );
    let trust = file.unwrap().into_trust().admit().unwrap();
    let mut params = Params::default();
    (params.max_vertex_bytes, params.max_transaction_bytes) = (4096, 1024);
    let config = Config::with_predictable_coin_for_simulation(trust.clone(), params).unwrap();
    let process = |node| -> Box<dyn Process> {
        let setup = Setup::without_secret(config.clone(), node)
            .unwrap()
            .with_queue_bytes(16 << 10);
        match behaviour.filter(|_| node == D) {
            Some(behaviour) => behaviour.process(setup, &NodeSet::of(D), 0),
            None => Box::new(Orderer::new(setup)),
        }
    };
    let mut options = Options::default();
    (options.commits_kept, options.snapshot_every_records) = (50, 500);

    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    let mut cluster = Cluster::new(
        trust.nodes().iter().map(process).collect(),
        Links { stuck },
        (),
        options,
    );
    let peaks = [delays, 10 * delays].map(|end| {
        while cluster.now() < Time::delays(end) {
            for node in [NodeId(0), NodeId(4), G] {
                cluster.submit(node, vec![7; 512].into());
            }
            cluster.run_until(cluster.now() + Time::DELAY);
        }
        HEAP.peak_usage() - before
    });
    let [leading, naive] = [NodeId(0), G].map(|node| cluster.orderer(node).status().next_commit.0);
    assert!(leading > delays);
    assert!(!stuck || naive == 0);
    peaks
}

#[test]
fn a_run_ten_times_as_long_peaks_within_a_fifth() {
    let cases = [
        ("all correct", None, false),
        ("a crashed peer", Some(Behaviour::Crash), false),
        ("a flooding peer", Some(Behaviour::Flood), false),
        ("a stuck naive node", Some(Behaviour::Crash), true),
        (
            "a naive node with rounds but no coin",
            Some(Behaviour::BadCoin),
            true,
        ),
        (
            "a naive node that is lied to",
            Some(Behaviour::FalseHistory),
            false,
        ),
    ];
    for (name, behaviour, stuck) in cases {
        let [short, long] = peaks(behaviour, stuck, 1000);
        println!("{name}: {short} bytes, then {long}");
        assert!(
            long as f64 <= 1.2 * short as f64,
            "{name}: {short} bytes, then {long}"
        );
    }
}
