//! Times the full analysis of large systems: `cargo bench -p kith-trust [-- FILE...]`.
//!
//! Each FILE is imported with all its nodes, and timed too. Its path must be absolute, because
//! cargo runs a benchmark in the crate's folder.

use std::env;
use std::error::Error;
use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant, SystemTime};

use kith_core::trust::{Formula, FormulaError, NodeId, NodeSet, Trust};
use kith_trust::import::{InputFile, Keep, import};
use kith_trust::{Analysis, Effort, TrustFile};
use rustix::time::{ClockId, clock_gettime};

const RUNS: usize = 5;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    println!(
        "{:36} {:>5} {:>8} {:>9} {:>9}",
        "median of 5", "nodes", "formulas", "wall ms", "CPU ms"
    );
    time("threshold", &Trust::symmetric(100)?)?;
    time("threshold", &Trust::symmetric(1000)?)?;
    let others = |node| Formula::of(667, (0..1000).filter(|&n| n != node).map(NodeId));
    time("667 of the other 999", &system(1000, others)?)?;
    let with_itself = |node| Formula::nested(2, [NodeId(node)], [of(667, 0..1000)?]);
    time("each itself, and 667 of 1000", &system(1000, with_itself)?)?;
    let lists = |node| of(28, if node < 35 { 0..35 } else { 5..40 });
    time("two lists of 35, sharing 30", &system(40, lists)?)?;
    let lists = |node| of(640, if node < 500 { 0..800 } else { 200..1000 });
    time("two lists of 800, sharing 600", &system(1000, lists)?)?;
    let organisations = (0..333).map(|org| of(2, 3 * org..3 * org + 3));
    let most = Formula::nested(223, [], organisations.collect::<Result<Vec<_>, _>>()?);
    time("223 of 333 organisations", &system(999, |_| most.clone())?)?;
    for name in ["paper-30", "stellar-90"] {
        let path = format!("{}/systems/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        time(name, TrustFile::read(path)?.trust())?;
    }
    for path in env::args().skip(1).filter(|arg| !arg.starts_with("--")) {
        let file = InputFile::read(&path, SystemTime::now())?;
        let imported = import(&[file], Keep::All, Effort::default())?;
        let name = path.rsplit('/').next().unwrap_or(&path);
        time(name, imported.file.trust())?;
    }
    Ok(())
}

fn of(threshold: usize, nodes: Range<u16>) -> Result<Formula, FormulaError> {
    Formula::of(threshold, nodes.map(NodeId))
}

fn system(size: u16, formula: impl Fn(u16) -> Result<Formula, FormulaError>) -> Outcome<Trust> {
    let nodes = (0..size).map(|node| Ok((format!("n{node}"), formula(node)?)));
    Ok(Trust::new(nodes.collect::<Outcome<Vec<_>>>()?)?)
}

/// Times reading the system's file and finding every figure.
fn time(name: &str, trust: &Trust) -> Outcome<()> {
    let toml = TrustFile::from(trust.clone()).to_toml();
    let cpu_time = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime));
    let (mut wall, mut cpu) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        let (start, cpu_start) = (Instant::now(), cpu_time()?);
        let file = TrustFile::parse(toml.as_bytes(), name)?;
        let analysis = Analysis::of(file.trust(), &NodeSet::new(), Effort::default());
        black_box(analysis);
        wall.push(start.elapsed());
        cpu.push(cpu_time()? - cpu_start);
    }
    let [wall, cpu] = [wall, cpu].map(|mut times| {
        times.sort();
        times[RUNS / 2].as_secs_f64() * 1000.0
    });
    let (nodes, formulas) = (trust.size(), trust.formulas().len());
    println!("{name:36} {nodes:5} {formulas:8} {wall:9.1} {cpu:9.1}");
    Ok(())
}
