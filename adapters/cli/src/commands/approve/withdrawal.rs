//! Taking back what a node was asked to want.

use anyhow::ensure;
use kith_core::Digest;
use kith_core::epochs::{ChangeRequest, Stage};
use kith_quic::control::Request;
use serde_json::json;

use crate::output::{Answer, Output};
use crate::running::Running;

/// `is_meant` gets each wish, with the digest of the change that it makes at present.
pub(crate) fn withdraw(
    node: &Running,
    is_meant: impl Fn(&ChangeRequest, Digest) -> bool,
    is_dry_run: bool,
    output: Output,
) -> anyhow::Result<Answer> {
    let (survey, name) = (&node.survey, &node.survey.name);
    let (mut withdrawn, mut text) = (Vec::new(), String::new());
    for (wish, digest) in &survey.wishes {
        let digest = digest.unwrap_or(wish.id());
        if !is_meant(wish, digest) {
            continue;
        } else if is_dry_run {
            text += &format!("{name} would withdraw from the change {digest}.\n");
        } else {
            node.order(&Request::Withdraw(wish.id()))?;
            text += &format!("{name} withdraws from the change {digest}.\n");
        }
        let stage = survey.change(digest).map(|change| change.stage);
        if matches!(wish, ChangeRequest::Change(_)) {
            text += "Peers that have heard its request can still pass it: watch `kith status`.\n";
        } else if stage.is_some_and(|stage| stage != Stage::Approvals) {
            text += "It is agreed, so it can still pass until a self-sufficient set does not approve it.\n";
        }
        withdrawn.push(digest);
    }
    ensure!(
        !withdrawn.is_empty(),
        "{name} has no such change to withdraw from: it may have passed, or been refused"
    );
    let json = json!({ "withdrawn": withdrawn, "dry_run": is_dry_run });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}
