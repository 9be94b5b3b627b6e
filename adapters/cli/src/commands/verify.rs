//! `kith verify`: check a proof, or two against each other, without a node.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use kith_core::NodeSet;
use kith_core::proof::{Proof, ProofError, Verifier};
use kith_core::trust::Trust;
use serde_json::{Value, json};

use crate::output::{Answer, Output};
use crate::trust_file;

/// More than any node sends. What is cut off here fails as a proof.
const MAX_PROOF_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
#[command(after_help = "\
It exits with 1 if a proof does not hold, or if the two conflict, and with 2 if it cannot check.")]
pub(crate) struct Args {
    /// What GET /v1/commits/I/proof answers.
    proof: PathBuf,
    /// A second proof. If the two show different histories, it names who has signed both.
    other: Option<PathBuf>,
    /// The network's network.toml, with its trust file beside it, or the directory that holds them.
    #[arg(long)]
    network: PathBuf,
    /// Whose signatures convince you, such as "3 of (a, b, c, d)". It may name the trust file's groups.
    #[arg(long, value_name = "FORMULA")]
    quorums: String,
}

/// For a program, and for a person.
type Report = (Value, String);

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let (file, network) = trust_file::load_network(&args.network)?;
    let verifier = network.verifier(file.formula(&args.quorums, "--quorums")?)?;
    let paths = [&args.proof].into_iter().chain(&args.other);
    let files = paths.map(|path| Ok((path.as_path(), read(path)?)));
    let files = files.collect::<anyhow::Result<Vec<_>>>()?;
    match check(&files, &verifier, file.trust()) {
        Ok((json, text)) => output.report(&json, &text).map(|()| Answer::Yes),
        Err((mut json, text)) => {
            (json["valid"], json["error"]) = (false.into(), text.as_str().into());
            output.report(&json, &text).map(|()| Answer::No)
        }
    }
    .map_err(Into::into)
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_PROOF_BYTES).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}

fn check(files: &[(&Path, Vec<u8>)], verifier: &Verifier, trust: &Trust) -> Result<Report, Report> {
    let failure = |path: &Path, error| {
        let cause = explain(error, trust);
        (
            json!({}),
            format!("{} does not hold: {cause}", path.display()),
        )
    };
    let decode =
        |(path, bytes): &(&Path, Vec<u8>)| Proof::decode(bytes).map_err(|e| failure(path, e));
    let proofs = files.iter().map(decode).collect::<Result<Vec<_>, _>>()?;
    // Evidence needs no quorum, so it comes first.
    if let [one, other] = &proofs[..]
        && let Ok(Some(evidence)) = verifier.conflict(one, other)
    {
        let (index, culprits) = (evidence.index, trust.names(&evidence.culprits));
        let who = match culprits.as_slice() {
            [] => "No node has signed both".into(),
            names => format!("These have signed both: {}", names.join(", ")),
        };
        let json = json!({ "conflict": { "index": index, "culprits": culprits } });
        return Err((
            json,
            format!("The proofs differ from commit {index} on. {who}."),
        ));
    }
    let mut reports = Vec::new();
    for ((path, _), proof) in files.iter().zip(&proofs) {
        let proven = verifier
            .verify(proof)
            .map_err(|error| failure(path, error))?;
        let (index, digest) = (proven[0].index, proven[0].digest());
        let signers: NodeSet = proof.attestations().iter().map(|a| a.signer).collect();
        let signers = trust.names(&signers);
        let text = format!(
            "Commit {index} has the digest {digest}.\nSigned by {}.",
            signers.join(", ")
        );
        let json = json!({
            "valid": true,
            "index": index,
            "digest": digest,
            "time_ms": proven[0].time_ms,
            "signers": signers,
        });
        reports.push((json, text));
    }
    let (mut json, mut text) = reports.remove(0);
    if let Some((other, more)) = reports.pop() {
        json["other"] = other;
        text += &format!("\n{more}\nThe two proofs show no conflict.");
    }
    Ok((json, text))
}

fn explain(error: ProofError, trust: &Trust) -> String {
    match error {
        ProofError::NoQuorum(signers) => {
            format!(
                "its signers, {}, are no quorum of your formula",
                trust.names(&signers).join(", ")
            )
        }
        ProofError::FalseSignature(node) if trust.nodes().contains(node) => {
            format!("the signature of {} is false", trust.name(node))
        }
        ProofError::Decode(cause) => format!("it is no proof: {cause}"),
        other => other.to_string(),
    }
}
