//! `kith verify`: check a proof, or two against each other, without a node.

mod trail;

use std::path::{Path, PathBuf};

use anyhow::ensure;
use kith_core::epochs::{Epoch, EpochProof, Handovers, LightClient, Lineage, NamedFormula};
use kith_core::proof::ProofError;
use kith_core::{DecodeError, Digest};
use kith_trust::text::read_bytes;
use serde_json::{Value, json};

use self::trail::Trail;
use crate::formulas::unknown_name;
use crate::output::{Answer, Output};
use crate::trust_file;

/// Four times the handovers that a node puts into a proof at the most.
const MAX_PROOF_BYTES: usize = 64 << 20;

#[derive(clap::Args)]
#[command(after_help = "\
It crosses each epoch after that of NETWORK whose end a quorum of FORMULA has signed.
It exits with 1 if a proof does not hold, or if the two conflict, and with 2 if it cannot check.")]
pub(crate) struct Args {
    /// What GET /v1/commits/I/proof answers.
    proof: PathBuf,
    /// A second proof. If the two show different histories, it names who has signed both.
    other: Option<PathBuf>,
    /// The network's network.toml, with its trust file beside it, or the directory that holds them.
    #[arg(long)]
    network: PathBuf,
    /// Whose signatures convince you, such as "3 of (a, b, c, d)". It may name the trust file's groups,
    /// and nodes that join later.
    #[arg(long, value_name = "FORMULA")]
    quorums: String,
    /// Cross the forced handover of the recovery plan with this digest. Take it from operators whom you trust.
    #[arg(long, value_name = "DIGEST", value_parser = |hex: &str| hex::FromHex::from_hex(hex.trim()).map(Digest))]
    forced: Vec<Digest>,
}

/// For a program, and for a person.
type Report = (Value, String);

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let (trust, network) = trust_file::load_network(&args.network)?;
    let formula = trust.named_formula(&args.quorums, "--quorums")?;
    let (known, mut files) = (network.lineage(), Vec::new());
    for path in [&args.proof].into_iter().chain(&args.other) {
        let bytes = read_bytes(path, MAX_PROOF_BYTES)?;
        let cause = match EpochProof::decode(&bytes) {
            Ok(file) => {
                files.push((path.as_path(), file));
                continue;
            }
            Err(_) if bytes.trim_ascii_start().starts_with(b"{") => {
                "it is JSON and no proof. A node answers so when it has none".into()
            }
            Err(ProofError::Decode(cause @ DecodeError::NewerVersion { .. })) => {
                format!("it is no proof, or one of a later release: {cause}")
            }
            Err(ProofError::Decode(cause)) => format!("it is no proof: {cause}"),
            Err(other) => other.to_string(),
        };
        return report(Err(failure(path, &cause)), output);
    }
    check_names(&formula, known, &files)?;
    let mut client = LightClient::new(known.latest().clone(), formula.clone());
    (args.forced.into_iter()).for_each(|digest| client.accept_forced(digest));
    report(check(&files, known, (&client, &formula)), output)
}

fn report(outcome: Result<Report, Report>, output: Output) -> anyhow::Result<Answer> {
    let holds = outcome.is_ok();
    let (Ok((mut json, text)) | Err((mut json, text))) = outcome;
    if !holds {
        (json["valid"], json["error"]) = (false.into(), text.as_str().into());
    }
    output.report(&json, &text)?;
    Ok(holds.into())
}

/// A name that no epoch in sight has may be that of a later node. It is taken for a mistake only if
/// the formula could never be met without it.
fn check_names(
    formula: &NamedFormula,
    known: &Lineage,
    files: &[(&Path, EpochProof)],
) -> anyhow::Result<()> {
    let past = (0..=known.latest().number()).filter_map(|number| known.epoch(number));
    let handovers = files.iter().flat_map(|(_, file)| &file.handovers);
    let epochs: Vec<Epoch> = past.chain(handovers.flat_map(|h| h.next())).collect();
    if let Some(complaint) = unknown_name(formula, &epochs) {
        let can_be_met = |epoch: &Epoch| formula.resolve(epoch.trust()).is_some();
        ensure!(epochs.iter().any(can_be_met), "--quorums: {complaint}");
        eprintln!("warning: --quorums: {complaint}");
    }
    Ok(())
}

fn check(
    files: &[(&Path, EpochProof)],
    known: &Lineage,
    client: (&LightClient, &NamedFormula),
) -> Result<Report, Report> {
    let follow = |(_, file): &(_, EpochProof)| Trail::of(file, known, client);
    let trails: Vec<_> = files.iter().map(follow).collect();
    // Evidence needs no quorum, so it comes first.
    if let [one, other] = &trails[..]
        && let Some((index, culprits)) = one.conflict(other)
    {
        let who = match culprits.as_slice() {
            [] => "No node has signed both".into(),
            names => format!("These have signed both: {}", names.join(", ")),
        };
        let json = json!({ "conflict": { "index": index, "culprits": culprits } });
        let text = format!("The proofs differ from commit {index} on. {who}.");
        return Err((json, text));
    }
    let mut reports = Vec::new();
    for ((path, _), trail) in files.iter().zip(&trails) {
        reports.push(describe(trail, known).map_err(|cause| failure(path, cause))?);
    }
    let (mut json, mut text) = reports.remove(0);
    if let Some((other, more)) = reports.pop() {
        json["other"] = other;
        text += &format!("\n{more}\nThe two proofs show no conflict.");
    }
    Ok((json, text))
}

fn describe<'a>(trail: &'a Trail, known: &Lineage) -> Result<Report, &'a str> {
    let proven = trail.outcome.as_ref().map_err(String::as_str)?;
    let claim = trail.claims.last().ok_or("it is empty")?;
    let (index, digest) = (proven.index, proven.digest());
    let (epoch, signers) = (claim.epoch.number(), claim.signers());
    let mut text = format!(
        "Commit {index} has the digest {digest}.\nSigned in epoch {epoch} by {}.",
        signers.join(", ")
    );
    let has_ended = epoch < known.latest().number();
    if has_ended {
        text += "\nThat epoch has ended, so this holds only if its keys have not leaked since.";
    }
    let json = json!({
        "valid": true,
        "index": index,
        "digest": digest,
        "epoch": epoch,
        "epoch_ended": has_ended,
        "time_ms": proven.time_ms,
        "signers": signers,
    });
    Ok((json, text))
}

fn failure(path: &Path, cause: &str) -> Report {
    let text = format!("{} does not hold: {cause}", path.display());
    (json!({}), text)
}
