//! Prints simulated runs in the terms of the proof's model, for `conformance/proof/compare`.
//!
//! `cargo run --example export_runs -- FIRST_SEED COUNT`

mod journal;
mod text;
mod witness;

use std::error::Error;
use std::io::{self, BufWriter, Write};
use std::rc::Rc;

use kith_conformance::{NetworkKind, Scenario};
use kith_core::ordering::Params;

use witness::Witness;

fn main() -> Result<(), Box<dyn Error>> {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|a| a.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        return Err("usage: export_runs FIRST_SEED COUNT".into());
    };
    let mut out = BufWriter::new(io::stdout().lock());
    for seed in first..first.saturating_add(count) {
        let (scenario, journal) = (scenario(seed), Rc::default());
        let members = scenario.members();
        // The report is not read: it is for the model to find what is wrong.
        let conduct = |name: &str| match scenario.trust.find(name) {
            Some(node) if members.contains(node) => {
                Box::new(Witness::new(node, Rc::clone(&journal))) as _
            }
            _ => Box::new(()) as _,
        };
        scenario.run_with(conduct, |_| {})?;
        text::write_run(&mut out, seed, &scenario, &journal.borrow())?;
        out.flush()?;
    }
    Ok(())
}

/// One of the swarm's fixed networks that are not timely, and three times in four in the fast lane.
fn scenario(seed: u64) -> Scenario {
    let mut fixed = (seed.wrapping_mul(64)..).step_by(2).map(Scenario::random);
    let is_wanted = |params: &Params| params.fast_lane != seed.is_multiple_of(4);
    let found = fixed.find(|scenario| !scenario.timely && is_wanted(&scenario.params));
    let mut scenario = found.expect("the seeds do not end");
    scenario.real_coin = false;
    // Checking a run takes the square of its length, so it must be short and forget early.
    scenario.transactions = 20;
    scenario.params.horizon_rounds = scenario.params.horizon_rounds.min(8);
    if scenario.network != NetworkKind::Random {
        (scenario.network, scenario.restarts) = (NetworkKind::Hostile, true);
    }
    scenario
}
