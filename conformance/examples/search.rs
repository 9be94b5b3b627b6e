//! Plays every run of a short story that has at most so many choices. `docs/simulation.md` explains them.
//!
//! `cargo run --release --example search -- CHOICES [fixed]`

use std::error::Error;

use kith_conformance::search::Search;
use kith_core::ordering::Params;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (choices, params) = match &arguments[..] {
        [choices] => (choices, Params::fast_lane()),
        [choices, rule] if rule == "fixed" => (choices, Params::fixed_anchors()),
        _ => return Err("usage: search CHOICES [fixed]".into()),
    };
    let findings = Search::new(params, choices.parse()?).run();
    println!(
        "{} runs, {} states. Runs with:",
        findings.runs, findings.states
    );
    for (case, runs) in findings.cases {
        println!("{runs:>8}  {case}");
    }
    match findings.failure {
        Some((choices, violation)) => Err(format!("{choices:?} violates {violation}").into()),
        None => Ok(()),
    }
}
