//! `kith approve`: have a running node approve a joint change.

mod preview;
mod proposal;
mod risks;
mod tally;
mod withdrawal;

use std::path::PathBuf;

use kith_core::Digest;
use kith_core::epochs::{Amendment, ChangeRequest};
use kith_quic::control::{Request, Survey};
use serde_json::json;

pub(super) use self::preview::Preview;
use self::proposal::{Proposal, SettingsArgs};
pub(super) use self::risks::Confirmation;
use self::tally::Tally;
pub(super) use self::withdrawal::withdraw;
use crate::formulas::spell;
use crate::output::{Answer, Output, merged};
use crate::running::{Running, report_refusal};

#[derive(clap::Args)]
#[command(after_help = "\
Each operator runs the same command, and sees the same digest. It says what the change does, asks
if it is on a terminal, and does not wait for the others. With CONFIG alone, it upgrades a network
of `kith init` to a coin without a dealer, or consents to the formula that a past change has handed
the node.
It exits with 1 if the result would not be admissible, if the answer is no, or if it needs --yes.")]
pub(crate) struct Args {
    /// The running node's node.toml, or the directory that holds it.
    config: PathBuf,
    /// The next trust file. Whoever it lacks leaves.
    trust: Option<PathBuf>,
    /// The card of each node that joins.
    #[arg(value_name = "CARD")]
    cards: Vec<PathBuf>,
    /// Have a new key dealt for the coin, in place of the one that EPOCH has. The default is the
    /// present epoch: name it, and a late approval does not ask for one more.
    #[arg(long, value_name = "EPOCH", require_equals = true, num_args = 0..=1)]
    new_coin_key: Option<Option<u64>>,
    /// Take back the approval whose digest begins so, or that of the change which the other
    /// arguments describe, or else all approvals.
    #[arg(long, value_name = "DIGEST", num_args = 0..=1)]
    withdraw: Option<Option<String>>,
    #[command(flatten)]
    confirm: Confirmation,
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let node = Running::at(&args.config)?;
    let (epoch, proposal) = (&node.survey.epoch, Proposal::read(&args, &node)?);
    let Some(prefix) = &args.withdraw else {
        let answer = approve(&proposal, &node, &args.confirm, output);
        return answer.or_else(|error| report_refusal(error, output));
    };
    let described = (!proposal.is_bare()).then(|| proposal.amendment(epoch));
    let described = described.transpose()?;
    let prefix = prefix.as_ref().map(|hex| hex.trim().to_ascii_lowercase());
    let is_meant = |wish: &ChangeRequest, digest: Digest| match (&prefix, wish, &described) {
        (Some(prefix), ..) => [digest, wish.id()]
            .iter()
            .any(|d| d.to_string().starts_with(prefix)),
        (None, ChangeRequest::Approve(held), Some(meant)) => held.remaining(epoch) == *meant,
        (None, wish, _) => matches!(wish, ChangeRequest::Approve(_)),
    };
    withdraw(&node, is_meant, args.confirm.dry_run, output)
}

fn approve(
    proposal: &Proposal,
    node: &Running,
    confirm: &Confirmation,
    output: Output,
) -> anyhow::Result<Answer> {
    let Survey { epoch, name, .. } = &node.survey;
    proposal.warn_of_mistakes(epoch);
    let amendment = proposal.amendment(epoch)?;
    warn_of_other_approvals(&node.survey, &amendment);
    let preview = Preview::of(node, &amendment, None, &confirm.limit)?;
    if !confirm.allows(&preview, node, output)? {
        return Ok(Answer::No);
    }

    let consent = proposal.late_consent(&node.survey, &amendment);
    let mut text = String::new();
    if let Some(formula) = &consent {
        let formula = spell(formula);
        text = format!("{name} would consent to vote under {formula}.");
        if !confirm.agrees(&text, output)? {
            return Ok(Answer::No);
        } else if !confirm.dry_run {
            text = format!("{name} consents to vote under {formula}.");
        }
        text.push('\n');
    }
    let tally = if confirm.dry_run {
        Tally::of(proposal, node)?
    } else {
        if let Some(formula) = &consent {
            node.order(&Request::Consent(formula.clone()))?;
        }
        if !amendment.is_empty() {
            node.order(&Request::Approve(amendment.clone()))?;
        }
        Tally::after_approval(proposal, node)?
    };
    if consent.is_none() || !proposal.is_bare() {
        text += &tally.text(name, confirm.dry_run);
    }
    let json = json!({ "dry_run": confirm.dry_run, "consent": consent.as_ref().map(spell) });
    output.report(&merged(json, merged(preview.json(), tally.json())), &text)?;
    Ok(Answer::Yes)
}

/// One that was made by mistake could still pass.
fn warn_of_other_approvals(survey: &Survey, amendment: &Amendment) {
    for (wish, digest) in &survey.wishes {
        if matches!(wish, ChangeRequest::Approve(held) if held.remaining(&survey.epoch) != *amendment)
        {
            let (name, digest) = (&survey.name, digest.unwrap_or(wish.id()));
            eprintln!(
                "warning: {name} still approves another change. To take that back, use --withdraw {digest}"
            );
        }
    }
}
