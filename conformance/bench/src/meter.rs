//! CPU time between two points of one node's output.

use std::hint::black_box;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

pub(crate) const TRANSACTION_BYTES: usize = 512;
/// Start-up lies before this round, and is not counted.
const WARM_ROUNDS: usize = 4;

pub(crate) struct Cost {
    cpu: Duration,
    nodes: usize,
    vertices: usize,
    transactions: usize,
}

impl Cost {
    pub(crate) fn transactions_each_second(&self) -> f64 {
        self.transactions as f64 / self.cpu.as_secs_f64()
    }

    pub(crate) fn micros_each_vertex(&self) -> f64 {
        1e6 * self.cpu.as_secs_f64() / (self.vertices * self.nodes) as f64
    }
}

/// Counts what one node commits, from one anchor to another.
pub(crate) struct Meter {
    rounds: usize,
    /// The round and the CPU time at the first anchor after the start-up.
    start: Option<(usize, Duration)>,
    cost: Cost,
}

impl Meter {
    pub(crate) fn new(nodes: usize, rounds: usize) -> Self {
        Self {
            rounds,
            start: None,
            cost: Cost {
                cpu: Duration::ZERO,
                nodes,
                vertices: 0,
                transactions: 0,
            },
        }
    }

    /// Counts the commit of an anchor. Returns the cost, once enough rounds have passed.
    pub(crate) fn commit(
        &mut self,
        round: usize,
        vertices: usize,
        transactions: usize,
    ) -> Option<Cost> {
        let Some((first, started)) = self.start else {
            self.start = (round >= WARM_ROUNDS).then(|| (round, cpu_time()));
            return None;
        };
        self.cost.vertices += vertices;
        self.cost.transactions += transactions;
        (round >= first + self.rounds).then(|| Cost {
            cpu: cpu_time() - started,
            ..self.cost
        })
    }
}

/// The transactions that one node can hash in a CPU second, in large pieces that are in the cache.
pub(crate) fn hashed_each_second() -> f64 {
    const BATCH: usize = 512;
    const TIMES: usize = 8000;
    let (piece, started) = (vec![7; BATCH * TRANSACTION_BYTES], cpu_time());
    for _ in 0..TIMES {
        black_box(blake3::hash(black_box(&piece)));
    }
    (BATCH * TIMES) as f64 / (cpu_time() - started).as_secs_f64()
}

fn cpu_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime)
        .try_into()
        .expect("CPU time is not negative")
}
