//! `kith bench`: load on a durable QUIC cluster, beside a baseline without consensus.

mod baseline;
mod geography;
mod http;
mod load;
mod measure;
mod proofs;
mod signatures;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use kith_core::NodeId;
use kith_core::trust::Admissible;
use serde_json::json;

use self::geography::{Geography, GeographyArgs};
use self::load::{Load, Outcome, STAMP_BYTES};
use self::signatures::{SIGNATURE_BYTES, Signatures};
use super::demo::cluster;
use super::init::NetworkArgs;
use super::node::{log_to_stderr, run_interruptibly};
use crate::output::{Answer, Output, counted};
use crate::trust_file;

/// What each node keeps on disk, so that a long run does not fill it.
const RETENTION_BYTES: u64 = 64 << 20;
/// Each node's queue, in vertices: enough to fill the next, and no more to wait behind.
const QUEUE_VERTICES: usize = 2;
const MAX_BATCH_INTERVAL_MS: f64 = kith_quic::Options::MAX_BATCH_INTERVAL.as_millis() as f64;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// Transactions each second, over all nodes. Without it, as many as the nodes take.
    #[arg(long, value_name = "TX_PER_S", value_parser = |s: &str| within(s, 0.01, 1e9))]
    rate: Option<f64>,
    /// The size of a transaction.
    #[arg(long, value_name = "BYTES", default_value_t = 512)]
    size: usize,
    /// How long to measure, after a warm-up of a fifth as long. The baseline takes as long again.
    #[arg(long, value_name = "S", default_value = "10", value_parser = |s: &str| within(s, 0.1, 1e6))]
    seconds: f64,
    /// Give the nodes a rule that checks an Ed25519 signature in each transaction. The baseline is
    /// then what those checks alone allow.
    #[arg(long)]
    signatures: bool,
    /// Ask for proofs all the time, so that the nodes sign at their fastest. The baseline is then the
    /// same network, signing nothing.
    #[arg(long, conflicts_with = "signatures")]
    proofs: bool,
    /// Submit in batches over HTTP. The baseline is then the same load through the nodes' handles.
    #[arg(long, conflicts_with_all = ["signatures", "proofs"])]
    http: bool,
    /// Leave out the baseline.
    #[arg(long)]
    no_baseline: bool,
    /// Record each node's trace into DIR/NAME, to measure what that costs.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Keep the bytes of the transactions in the traces.
    #[arg(long, requires = "record")]
    full_trace: bool,
    /// Where to put the temporary logs. Name a disk if the system's default is in memory.
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Let this long pass between a node's batches, which trades latency for CPU.
    #[arg(long, value_name = "MS", default_value = "0", value_parser = |s: &str| within(s, 0.0, MAX_BATCH_INTERVAL_MS))]
    batch_interval_ms: f64,
    #[command(flatten)]
    geography: GeographyArgs,
    #[command(flatten)]
    network: NetworkArgs,
}

fn within(text: &str, min: f64, max: f64) -> Result<f64, String> {
    let number = text.parse().ok().filter(|n| (min..=max).contains(n));
    number.ok_or_else(|| format!("it must be a number from {min} to {max}"))
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let Some(trust) = trust_file::load_admissible(&args.trust)? else {
        return Ok(Answer::No);
    };
    let size = args.size;
    let max_size = args.network.params().max_transaction_bytes as usize;
    let min_size = STAMP_BYTES + usize::from(args.signatures) * SIGNATURE_BYTES;
    ensure!(
        (min_size..=max_size).contains(&size),
        "--size is {size}, but must be from {min_size} to {max_size}"
    );
    let geography = args.geography.load(trust.size())?;
    log_to_stderr("error", false);
    let (kith, baseline) = run_interruptibly(measure_both(&trust, &args, geography.as_ref()))?;

    let (nodes, rss) = (trust.size(), kith.peak_rss_mib);
    let quantile_ms = |share| kith.latencies.value_at_quantile(share) as f64 / 1e3;
    let [p50, p99] =
        [0.5, 0.99].map(|share| (!kith.latencies.is_empty()).then(|| quantile_ms(share)));
    let ratio = baseline.map(|baseline| kith.tx_per_s / baseline);
    let figure = |value: Option<f64>| value.map_or("unknown".into(), |value| format!("{value:.1}"));
    let offered = args.rate.map_or("saturated".into(), |rate| {
        format!("{rate} a second offered")
    });
    let place = geography.map_or(String::new(), |geography| {
        let regions = counted(geography.regions(), "region");
        format!(" in {regions}, with {}% loss", geography.loss_percent)
    });
    let mut text = format!(
        "{nodes} nodes{place}, transactions of {size} bytes, {offered}, for {} s\n\
         committed  {:.0} a second\n\
         latency    p50 {} ms, p99 {} ms\n\
         CPU        {:.1} s\n\
         memory     {} MiB at the peak, {} MiB for each node\n",
        args.seconds,
        kith.tx_per_s,
        figure(p50),
        figure(p99),
        kith.cpu_s,
        figure(rss),
        figure(rss.map(|rss| rss / nodes as f64)),
    );
    if let Some((baseline, ratio)) = baseline.zip(ratio) {
        let without = match (args.proofs, args.http) {
            (true, _) => "signing",
            (_, true) => "HTTP",
            _ => "consensus",
        };
        text += &format!(
            "baseline   {baseline:.0} a second without {without}, of which this is {:.0}%\n",
            100.0 * ratio
        );
    }
    if kith.unfinished > 0 {
        text += &format!(
            "{} transactions were due but never committed, so the latencies are lower bounds.",
            kith.unfinished
        );
    }
    let json = json!({
        "nodes": nodes,
        "size": size,
        "seconds": args.seconds,
        "rate": args.rate,
        "tx_per_s": kith.tx_per_s,
        "p50_ms": p50,
        "p99_ms": p99,
        "unfinished": kith.unfinished,
        "traffic_ratio": kith.traffic_ratio,
        "cpu_s": kith.cpu_s,
        "peak_rss_mib": rss,
        "baseline_tx_per_s": baseline,
        "baseline_ratio": ratio,
    });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

/// Kith runs first, so that the peak of memory is its own.
async fn measure_both(
    trust: &Admissible,
    args: &Args,
    geography: Option<&Geography>,
) -> anyhow::Result<(Outcome, Option<f64>)> {
    let params = args.network.params();
    let root = args.dir.clone().unwrap_or_else(std::env::temp_dir);
    let scratch = || {
        let made = tempfile::TempDir::with_prefix_in("kith-bench", &root);
        made.with_context(|| format!("cannot write in {}", root.display()))
    };
    let load = Load {
        rate: args.rate,
        size: args.size,
        batch: (params.max_vertex_bytes as usize / (args.size + 4)).max(1),
        warm_up: Duration::from_secs_f64(args.seconds / 5.0),
        duration: Duration::from_secs_f64(args.seconds),
    };
    let size = args.size;
    let signatures = args.signatures.then(|| Arc::new(Signatures::new(size)));
    // A run for the baseline lacks what `--http` or `--proofs` adds.
    let adjust = |mut options: kith_quic::Options, is_baseline: bool| {
        if args.http && !is_baseline {
            options = options.with_http(([127, 0, 0, 1], 0).into());
        }
        if args.proofs && is_baseline {
            options = options.with_signer(proofs::Silent);
        }
        if let Some(rule) = signatures.clone() {
            options = options.with_batch_rule(move |batch| batch.iter().all(|t| rule.accepts(t)));
        }
        if let Some(geography) = geography {
            let node = options.network().epoch().trust().find(options.name());
            let distance = geography.seen_from(node.unwrap_or(NodeId(0)));
            options = options.with_distance(distance);
        }
        cluster::record_into(args.record.as_deref(), options)
            .with_trace_options(|trace| trace.full = args.full_trace)
            .with_batch_interval(Duration::from_secs_f64(args.batch_interval_ms / 1e3))
            .with_queue_bytes(QUEUE_VERTICES * params.max_vertex_bytes as usize)
            .with_store(|store| store.with_retention_bytes(RETENTION_BYTES))
    };
    let run_cluster = async |is_baseline| -> anyhow::Result<Outcome> {
        let (dir, adjust) = (scratch()?, |options| adjust(options, is_baseline));
        let nodes = cluster::start(trust, params.clone(), dir.path(), adjust).await?;
        let outcome = tokio::select! {
            outcome = load::apply(&nodes, load, signatures.clone()) => outcome,
            Err(error) = proofs::demand(&nodes[0]), if args.proofs && !is_baseline => Err(error),
        };
        cluster::shut_down(nodes).await?;
        outcome
    };
    let kith = run_cluster(false).await?;
    let baseline = if args.no_baseline {
        None
    } else if args.proofs || args.http {
        Some(run_cluster(true).await?.tx_per_s)
    } else if let Some(signatures) = signatures {
        let checks = tokio::task::spawn_blocking(move || signatures.checks_per_s(load.duration));
        Some(checks.await? / trust.size() as f64)
    } else {
        Some(baseline::run(trust, params, scratch()?.path(), load, geography).await?)
    };
    Ok((kith, baseline))
}
