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
const TIMEOUT: Duration = Duration::from_secs(2);
const POLL_EVERY: Duration = Duration::from_millis(20);

pub(super) struct Tally {
    /// The node's latest.
    epoch: u64,
    /// `None` if no recent epoch has lacked what was asked for.
    change: Option<(Digest, State)>,
}

enum State {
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
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let now = node.again()?;
            let (tally, survey) = (Self::of(proposal, &now)?, &now.survey);
            let Some((digest, State::Open { .. } | State::Agreed(_))) = tally.change else {
                return Ok(tally);
            };
            let pending = survey.change(digest);
            let is_counted = pending.is_some_and(|change| change.approvers.contains(&survey.name));
            let can_be = survey.standing == Standing::Voter && survey.trouble.is_none();
            if is_counted || !can_be || Instant::now() >= deadline {
                return Ok(tally);
            }
            sleep(POLL_EVERY);
        }
    }

    pub(super) fn of(proposal: &Proposal, node: &Running) -> anyhow::Result<Self> {
        let (survey, epoch) = (&node.survey, node.survey.epoch.number());
        let change = match proposal.last_change(node)? {
            None => None,
            Some((digest, number)) if number < epoch => Some((digest, State::Passed(number + 1))),
            Some((digest, _)) => {
                let amendment = proposal.amendment(&survey.epoch)?;
                Some((digest, under_way(survey, &amendment, survey.change(digest))))
            }
        };
        Ok(Self { epoch, change })
    }

    pub(super) fn text(&self, name: &str, is_dry_run: bool) -> String {
        let Some((digest, state)) = &self.change else {
            return format!("There is nothing to change in epoch {}.", self.epoch);
        };
        let (verb, then) = match is_dry_run {
            true => ("would approve", "It would then wait"),
            false => ("approves", "It waits"),
        };
        let rest = match state {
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

    pub(super) fn json(&self) -> Value {
        let (state, missing, enough): (_, &[String], &[String]) = match &self.change {
            None => ("needless", &[], &[]),
            Some((_, State::Open { missing, enough })) => ("open", missing, enough),
            Some((_, State::Agreed(_))) => ("agreed", &[], &[]),
            Some((_, State::Passed(_))) => ("passed", &[], &[]),
        };
        json!({
            "change": self.change.as_ref().map(|(digest, _)| digest),
            "epoch": self.epoch,
            "state": state,
            "missing": missing,
            "would_settle": enough,
        })
    }
}

/// It counts the node's own approval, which may not be committed yet.
fn under_way(survey: &Survey, amendment: &Amendment, pending: Option<&PendingChange>) -> State {
    let trust: &Trust = survey.epoch.trust();
    let own = Some(&survey.name).filter(|_| survey.standing == Standing::Voter);
    let approvers = pending.iter().flat_map(|c| &c.approvers).chain(own);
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
