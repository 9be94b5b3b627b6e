//! How far a joint change has come, and who could take it further.

use std::thread::sleep;
use std::time::{Duration, Instant};

use kith_core::Digest;
use kith_core::epochs::{Amendment, Stage, Standing};
use kith_core::trust::{NodeSet, Trust};
use kith_quic::control::{PendingChange, Survey};
use serde_json::{Value, json};

use super::proposal::Proposal;
use crate::running::{Running, awaited};

/// For the node's own approval to be committed. By then it has seen the earlier ones too.
const PATIENCE: Duration = Duration::from_secs(2);
const POLL_EVERY: Duration = Duration::from_millis(20);

pub(super) struct Tally {
    /// The node's latest.
    epoch: u64,
    digest: Option<Digest>,
    state: State,
    is_approved: bool,
}

enum State {
    /// No recent epoch has lacked what was asked for.
    Needless,
    /// It lacks approvals. `enough` is one minimal part of `missing` that would settle it.
    Open {
        missing: Vec<String>,
        enough: Vec<String>,
    },
    /// `None` until the last approval is committed.
    Agreed(Option<PendingChange>),
    /// With the epoch that it opened.
    Passed(u64),
}

impl Tally {
    pub(super) fn after_approval(proposal: &Proposal, node: &Running) -> anyhow::Result<Self> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let survey = node.survey()?;
            let tally = Self::of(proposal, node, &survey, true)?;
            let pending = tally.digest.and_then(|digest| survey.change(digest));
            let is_counted = pending.is_some_and(|change| change.approvers.contains(&survey.name));
            let can_be = survey.standing == Standing::Voter && survey.trouble.is_none();
            if is_counted
                || !can_be
                || matches!(tally.state, State::Needless | State::Passed(_))
                || Instant::now() >= deadline
            {
                return Ok(tally);
            }
            sleep(POLL_EVERY);
        }
    }

    pub(super) fn of(
        proposal: &Proposal,
        node: &Running,
        survey: &Survey,
        is_approved: bool,
    ) -> anyhow::Result<Self> {
        let (epoch, found) = (
            survey.epoch.number(),
            proposal.last_change(node, &survey.epoch)?,
        );
        let state = match found {
            None => State::Needless,
            Some((_, number)) if number < epoch => State::Passed(number + 1),
            Some((digest, _)) => {
                let amendment = proposal.amendment(&survey.epoch)?;
                under_way(survey, &amendment, survey.change(digest))
            }
        };
        let digest = found.map(|(digest, _)| digest);
        Ok(Self {
            epoch,
            digest,
            state,
            is_approved,
        })
    }

    pub(super) fn text(&self, name: &str) -> String {
        let digest = self
            .digest
            .map(|digest| digest.to_string())
            .unwrap_or_default();
        let (verb, then) = if self.is_approved {
            ("approves", "It waits")
        } else {
            ("would approve", "It would then wait")
        };
        let rest = match &self.state {
            State::Needless => {
                return format!("There is nothing to change in epoch {}.", self.epoch);
            }
            State::Passed(epoch) => {
                return format!("The change {digest} has passed, and has opened epoch {epoch}.");
            }
            State::Open { missing, enough } if missing == enough => {
                format!("{then} for the approval of {}.", missing.join(", "))
            }
            State::Open { missing, enough } => format!(
                "{then} for approvals from among {}. Those of {} would settle it.",
                missing.join(", "),
                enough.join(", ")
            ),
            State::Agreed(Some(change)) => {
                format!("It is agreed, and waits for {}.", awaited(change))
            }
            State::Agreed(None) => "With that it has enough approvals.".into(),
        };
        format!("{name} {verb} the change {digest}.\n{rest}")
    }

    pub(super) fn add_to(&self, json: &mut Value) {
        let (state, missing, enough): (_, &[String], &[String]) = match &self.state {
            State::Needless => ("needless", &[], &[]),
            State::Open { missing, enough } => ("open", missing, enough),
            State::Agreed(_) => ("agreed", &[], &[]),
            State::Passed(_) => ("passed", &[], &[]),
        };
        (json["change"], json["epoch"], json["state"]) =
            (json!(self.digest), json!(self.epoch), json!(state));
        (json["missing"], json["would_settle"]) = (json!(missing), json!(enough));
    }
}

/// It counts the node's own approval, which may not be committed yet.
fn under_way(survey: &Survey, amendment: &Amendment, pending: Option<&PendingChange>) -> State {
    let trust: &Trust = survey.epoch.trust();
    let own = Some(&survey.name).filter(|_| survey.standing == Standing::Voter);
    let approvers = pending
        .into_iter()
        .flat_map(|change| &change.approvers)
        .chain(own);
    let approvers: NodeSet = approvers.filter_map(|name| trust.find(name)).collect();
    let agreed = pending.filter(|change| change.stage != Stage::Approvals);
    if agreed.is_some() || trust.holds_self_sufficient(&approvers) {
        return State::Agreed(agreed.cloned());
    }
    let missing = trust.top_tier().difference(&approvers);
    let mut enough = missing.clone();
    // A node is often removed because it is down, so do without the leavers first.
    let leavers = amendment.leaving().filter_map(|name| trust.find(name));
    for node in leavers.chain(Vec::from_iter(missing.iter()).into_iter().rev()) {
        let fewer = enough.difference(&NodeSet::of(node));
        if trust.holds_self_sufficient(&approvers.union(&fewer)) {
            enough = fewer;
        }
    }
    let names = |set| trust.names(set).into_iter().map(String::from).collect();
    State::Open {
        missing: names(&missing),
        enough: names(&enough),
    }
}
