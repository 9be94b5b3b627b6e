//! `kith status`: a running node's part in the network, and the changes under way.

use std::path::PathBuf;

use kith_core::epochs::{ChangeRequest, Standing};
use serde_json::json;

use crate::formulas::{entry, spell};
use crate::output::{Answer, Output};
use crate::running::{Running, awaited};

#[derive(clap::Args)]
#[command(
    after_help = "It exits with 1 if the node is in trouble, and says why. To leave the network is none.\n\
                  It needs no HTTP. GET /v1/status also tells of rounds, peers and the disk."
)]
pub(crate) struct Args {
    /// The running node's node.toml, or the directory that holds it.
    config: PathBuf,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let node = Running::at(&args.config)?;
    let (survey, genesis) = (&node.survey, node.epoch(0)?);
    let (name, epoch, standing) = (&survey.name, &survey.epoch, survey.standing.to_string());
    let quorums = entry(epoch, name).map(|(_, formula)| spell(formula));
    let mut lines = vec![format!("{name} in epoch {}: {standing}", epoch.number())];
    lines.extend(quorums.iter().map(|f| format!("Its formula is {f}.")));
    lines.extend(survey.trouble.iter().map(|t| format!("Trouble: {t}.")));
    if survey.standing == Standing::Leaving {
        lines.push("Keep it running until it has left: the others may need its signature.".into());
    }
    let dealt = epoch.keys_from_dealer(&genesis);
    if !dealt.is_empty() {
        lines.push(format!(
            "The dealer is still trusted: it has drawn the keys of {}. `kith change --new-key` replaces one.",
            dealt.join(", ")
        ));
    }

    let mut changes = Vec::new();
    for change in &survey.changes {
        lines.push(format!("The change {}", change.digest));
        if !change.approvers.is_empty() {
            lines.push(format!("  is approved by {}", change.approvers.join(", ")));
        }
        lines.push(format!("  waits for {}", awaited(change)));
        changes.push(json!({
            "digest": change.digest,
            "approvers": change.approvers,
            "stage": change.stage.to_string(),
            "missing": change.missing,
        }));
    }
    let mut uncommitted = Vec::new();
    for (wish, digest) in &survey.wishes {
        let is_listed = digest.is_some_and(|digest| survey.change(digest).is_some());
        if !is_listed && !matches!(wish, ChangeRequest::Consent(_)) {
            let digest = digest.unwrap_or(wish.id());
            lines.push(format!(
                "The change {digest}\n  is wanted by {name}, and no approval of it is committed"
            ));
            uncommitted.push(digest);
        }
    }
    if changes.is_empty() && uncommitted.is_empty() {
        lines.push("No change is under way.".into());
    }
    let json = json!({
        "name": name,
        "epoch": epoch.number(),
        "digest": epoch.digest(),
        "standing": standing,
        "quorums": quorums,
        "trouble": survey.trouble,
        "keys_from_dealer": dealt,
        "changes": changes,
        "uncommitted": uncommitted,
    });
    output.report(&json, &lines.join("\n"))?;
    Ok(survey.trouble.is_none().into())
}
