//! The heap of a whole simulated network does not grow with the length of its run, nor a
//! node's with the number of epochs. `--nocapture` shows the figures.

#[path = "support/changing.rs"]
mod changing;

use std::sync::Mutex;

use kith_conformance::{Behaviour, Fault};
use kith_core::NodeId;
use kith_core::ordering::{Config, Message, Params};
use kith_core::trust::Trust;
use kith_memory::network::{Envelope, Lockstep, Network, Wire};
use kith_memory::{Cluster, Host, Options, Packet, Time};
use kith_trust::TrustFile;
use peak_alloc::PeakAlloc;

use crate::changing::{Changing, Kind};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;
/// The count of allocated bytes belongs to the process, so one test runs at a time.
static TURN: Mutex<()> = Mutex::new(());

const D: NodeId = NodeId(3);
const G: NodeId = NodeId(6);

/// Lockstep, which can keep g from catching up.
struct Links {
    stuck: bool,
}

impl Network<Packet> for Links {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        if !(self.stuck
            && envelope.to == G
            && matches!(envelope.ordering(), Some((_, Message::Summaries(_)))))
        {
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
    let mut params = Params::fixed_anchors();
    (params.max_vertex_bytes, params.max_transaction_bytes) = (4096, 1024);
    let config = Config::with_predictable_coin_for_simulation(trust, params).unwrap();
    let mut options = Options::default();
    (options.commits_kept, options.snapshot_every_records) = (50, 500);

    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    let mut cluster = Cluster::new(Links { stuck }, (), options);
    for mut host in Host::all_of(&config, &[]) {
        host.setup = host
            .setup
            .with_ordering(|setup| setup.with_queue_bytes(16 << 10));
        cluster.add(host);
    }
    if let Some(behaviour) = behaviour {
        cluster.set_conduct(
            D,
            Fault::from(behaviour)
                .conducts(["d".into()].into(), 0)
                .remove(0),
        );
    }
    let peaks = [delays, 10 * delays].map(|end| {
        while cluster.now() < Time::delays(end) {
            for node in [NodeId(0), NodeId(4), G] {
                cluster.submit(node, vec![7; 512].into());
            }
            cluster.run_until(cluster.now() + Time::DELAY);
        }
        HEAP.peak_usage() - before
    });
    let [leading, naive] = [NodeId(0), G].map(|node| cluster.machine(node).next_commit().0);
    assert!(leading > delays);
    assert!(!stuck || naive == 0);
    peaks
}

#[test]
fn a_run_ten_times_as_long_peaks_within_a_fifth() {
    let _turn = TURN.lock();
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

/// The heap of four voters' replicas in this epoch, after this many delays of load there. Commits and
/// handovers are on their disks, and do not count.
fn heap_in_epoch(number: u64, kinds: &[Kind], delays: u64) -> usize {
    let mut network = Changing::found(&Trust::symmetric(4).unwrap().admit().unwrap(), ());
    // Both runs end with the same kinds of change.
    for left in (1..number as usize).rev() {
        network.change(kinds[left % kinds.len()]);
    }
    // Signatures leave the memory when they are saved, once a second.
    network.run(250);
    network.is_loaded = true;
    network.run(delays);
    let Changing { cluster, hosts, .. } = network;
    let mut machines = cluster.into_replicas();
    let mut numbers = (0..).map(NodeId);
    machines.retain(|_| {
        numbers
            .next()
            .is_some_and(|host| hosts.values().any(|&voter| voter == host))
    });
    machines.shrink_to_fit();
    assert!(
        machines
            .iter()
            .all(|machine| machine.epochs().epoch().number() == number)
    );
    let held = HEAP.current_usage();
    drop(machines);
    held - HEAP.current_usage()
}

fn heaps(kinds: &[Kind], delays: u64) -> [usize; 2] {
    let [short, long] = [10, 100].map(|number| heap_in_epoch(number, kinds, delays));
    println!(
        "{kinds:?}, {delays} delays of load: {short} bytes in epoch 10, and {long} in epoch 100"
    );
    [short, long]
}

#[test]
fn after_a_hundred_epochs_the_nodes_hold_within_a_fifth_of_what_they_did_after_ten() {
    let _turn = TURN.lock();
    for [short, long] in [
        heaps(&[Kind::Address, Kind::Key, Kind::Settings], 0),
        heaps(&Kind::ALL, 400),
    ] {
        assert!(long as f64 <= 1.2 * short as f64);
    }
}

/// An epoch lists the name and the key of each node that has left, so that neither is used again.
#[test]
fn each_node_that_has_left_costs_a_voter_about_half_a_kilobyte() {
    let _turn = TURN.lock();
    let [short, long] = heaps(&[Kind::Replace], 0);
    assert!(long - short < 4 * 90 * 600);
}
