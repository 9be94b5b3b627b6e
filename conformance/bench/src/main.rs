//! Kith's CPU cost in memory: beside aleph-bft, and as the network grows.
//!
//! All nodes run on one thread. Each side hashes, encodes and decodes for real, encodes what it
//! would store, and stores nothing.

mod aleph;
mod kith;
mod meter;
mod proofs;

use kith_core::trust::{Admissible, Trust};
use kith_trust::TrustFile;

use crate::meter::{Cost, TRANSACTION_BYTES};

#[global_allocator]
static HEAP: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Transactions for each vertex. Each side is credited with the one that suits it best.
const BATCHES: [usize; 4] = [128, 256, 512, 1024];
/// The first run of each pair warms the heap, and the best is kept.
const RUNS: usize = 3;

fn main() {
    let part = std::env::args().nth(1);
    let wanted = |name| part.as_deref().is_none_or(|part| part == name);
    if wanted("throughput") {
        throughput();
    }
    if wanted("empty") {
        empty_vertices();
    }
    if wanted("growth") {
        growth();
    }
    if wanted("proofs") {
        let file = include_bytes!("../../../adapters/trust/systems/tiered-21.toml");
        let tiered = TrustFile::parse(file, "tiered-21").expect("a valid file");
        let checks = proofs::cost_in_checks(tiered.trust());
        println!("A proof for tiered-21 takes as long as {checks:.1} signature checks");
    }
}

fn symmetric(size: usize) -> Admissible {
    Trust::symmetric(size)
        .expect("a valid size")
        .admit()
        .expect("thresholds intersect")
}

fn best(measure: impl Fn() -> Cost) -> Cost {
    (0..RUNS)
        .map(|_| measure())
        .min_by(|a, b| a.micros_each_vertex().total_cmp(&b.micros_each_vertex()))
        .expect("some runs")
}

fn throughput() {
    println!("Transactions of {TRANSACTION_BYTES} bytes for each CPU second, all nodes together");
    println!(
        "{:>6} {:>18} {:>18} {:>6} {:>14}",
        "nodes", "kith (batch)", "aleph-bft (batch)", "ratio", "hashing alone"
    );
    for size in [4, 10, 31] {
        let fastest = |run: &dyn Fn(usize, usize) -> Cost| {
            let rate = |batch: usize| {
                // The peer keeps every unit, so a run is sized to what it holds: about 1 GiB.
                let rounds = ((1 << 30) / (size * size * batch * TRANSACTION_BYTES)).clamp(16, 400);
                (
                    best(|| run(batch, rounds)).transactions_each_second(),
                    batch,
                )
            };
            BATCHES
                .map(rate)
                .into_iter()
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .expect("some batches")
        };
        let ours = fastest(&|batch, rounds| kith::run(&symmetric(size), batch, rounds));
        let theirs = fastest(&|batch, rounds| aleph::run(size, batch, rounds));
        let cell = |(rate, batch): (f64, usize)| format!("{rate:.0} ({batch})");
        println!(
            "{size:>6} {:>18} {:>18} {:>6.2} {:>14.0}",
            cell(ours),
            cell(theirs),
            ours.0 / theirs.0,
            meter::hashed_each_second() / size as f64
        );
    }
}

fn empty_vertices() {
    println!("CPU microseconds for each empty vertex on each node");
    println!(
        "{:>6} {:>10} {:>10} {:>6}",
        "nodes", "kith", "aleph-bft", "ratio"
    );
    for size in [4, 10, 31] {
        let rounds = (16_000 / (size * size)).max(32);
        let ours = best(|| kith::run(&symmetric(size), 0, rounds)).micros_each_vertex();
        let theirs = best(|| aleph::run(size, 0, rounds)).micros_each_vertex();
        println!(
            "{size:>6} {ours:>10.1} {theirs:>10.1} {:>6.2}",
            ours / theirs
        );
    }
}

fn growth() {
    println!("CPU microseconds for each empty vertex on each node, as the network grows");
    let cost = |trust: &Admissible| best(|| kith::run(trust, 0, 32)).micros_each_vertex();
    for size in [4, 10, 31, 64, 100] {
        let micros = cost(&symmetric(size));
        println!(
            "{:>14} {micros:>7.1} {:>7.3} for each node",
            format!("threshold-{size}"),
            micros / size as f64
        );
    }
    let file = include_bytes!("../../../adapters/trust/systems/stellar-90.toml");
    let stellar = TrustFile::parse(file, "stellar-90")
        .expect("a valid file")
        .into_trust();
    let (nested, flat) = (
        cost(&kith_trust::admit(stellar).expect("admissible")),
        cost(&symmetric(90)),
    );
    println!(
        "{:>14} {nested:>7.1} {:>7.2} times threshold-90",
        "stellar-90",
        nested / flat
    );
}
