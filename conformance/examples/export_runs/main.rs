//! Prints simulated runs in the terms of the proof's model, for `conformance/proof/compare`.
//!
//! `cargo run --example export_runs -- FIRST_SEED COUNT`

mod journal;
mod text;
mod witness;

use std::error::Error;
use std::io::{self, BufWriter, Write};
use std::rc::Rc;

use fastrand::Rng;
use kith_conformance::{Behaviour, Scenario};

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
        scenario.run_with(
            |orderer| match members.contains(orderer.setup().node()) {
                true => Box::new(Witness::new(orderer, Rc::clone(&journal))),
                false => Box::new(orderer),
            },
            |_| {},
        )?;
        text::write_run(&mut out, seed, &scenario, &journal.borrow())?;
        out.flush()?;
    }
    Ok(())
}

/// That of [`Scenario::random`], and three times in four in the fast lane.
fn scenario(seed: u64) -> Scenario {
    let (mut scenario, mut rng) = (Scenario::random(seed), Rng::with_seed(!seed));
    scenario.real_coin = false;
    // Checking a run takes the square of its length, so it must be short and forget early.
    scenario.transactions = 20;
    scenario.params.horizon_rounds = scenario.params.horizon_rounds.min(8);
    if !seed.is_multiple_of(4) {
        (scenario.params.fast_lane, scenario.params.fast_anchors) = (true, 0);
        scenario.clock = rng.bool();
        let errors = scenario.faulty.iter();
        let errors = errors.map(|&(node, _)| (node, rng.i64(-1000..1000)));
        scenario.wrong_dates = Some(errors.collect());
        for (_, behaviour) in &mut scenario.faulty {
            if *behaviour != Behaviour::Crash && rng.bool() {
                *behaviour = *rng.choice(Behaviour::AGAINST_FRONTS).unwrap_or(behaviour);
            }
        }
    }
    scenario
}
