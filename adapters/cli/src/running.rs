//! A node that runs on this machine, as `kith change`, `approve` and `status` reach it.

use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, bail};
use kith_core::epochs::{Epoch, Objection, Stage};
use kith_quic::control::{PendingChange, Remote, Reply, Request, Survey};
use kith_quic::files;
use serde_json::json;

use crate::output::{Answer, Output};

/// A node answers at once, unless it has a slow check to make or its disk is stalled.
const REPORT_EVERY: Duration = Duration::from_secs(5);

pub(crate) struct Running {
    pub(crate) remote: Remote,
    /// What the node has said of itself when it was last asked.
    pub(crate) survey: Survey,
}

impl Running {
    pub(crate) fn at(config: &Path) -> anyhow::Result<Self> {
        Self::surveyed(Remote::at(files::control_socket(config)?))
    }

    /// The same node, with a new survey.
    pub(crate) fn again(&self) -> anyhow::Result<Self> {
        Self::surveyed(self.remote.clone())
    }

    fn surveyed(remote: Remote) -> anyhow::Result<Self> {
        let survey = match ask(&remote, &Request::Survey)? {
            Reply::Survey(survey) => *survey,
            other => return Err(unexpected(other)),
        };
        Ok(Self { remote, survey })
    }

    pub(crate) fn epoch(&self, number: u64) -> anyhow::Result<Epoch> {
        if number == self.survey.epoch.number() {
            return Ok(self.survey.epoch.clone());
        }
        match ask(&self.remote, &Request::Epoch(number))? {
            Reply::Epoch(epoch) => Ok(epoch),
            other => Err(unexpected(other)),
        }
    }

    /// A refusal is an error that holds the [`Objection`].
    pub(crate) fn order(&self, request: &Request) -> anyhow::Result<()> {
        match ask(&self.remote, request)? {
            Reply::Done => Ok(()),
            other => Err(unexpected(other)),
        }
    }
}

fn ask(remote: &Remote, request: &Request) -> anyhow::Result<Reply> {
    let mut call = remote.call(request)?;
    loop {
        match call.reply(REPORT_EVERY)? {
            Some(reply) => return Ok(reply),
            None => eprintln!("waiting for the node's answer"),
        }
    }
}

pub(crate) fn unexpected(reply: Reply) -> anyhow::Error {
    match reply {
        Reply::Refused(objection) => objection.into(),
        Reply::Failed(cause) => anyhow!(cause),
        other => anyhow!("the node has given an answer that does not fit: {other:?}"),
    }
}

/// Turns a verdict on the trust that a change leads to into the answer no. Other errors stay errors.
pub(crate) fn report_refusal(error: anyhow::Error, output: Output) -> anyhow::Result<Answer> {
    let (mut json, mut text) = (json!({ "error": error.to_string() }), error.to_string());
    match error.downcast_ref() {
        Some(Objection::Disjoint(quorums)) => {
            text = "the result is not admissible: these two quorums share no node".into();
            let mut named = Vec::new();
            for (node, quorum) in quorums.iter() {
                text += &format!("\n  a quorum of {node}: {}", quorum.join(", "));
                named.push(json!({ "node": node, "quorum": quorum }));
            }
            json["disjoint"] = named.into();
        }
        Some(
            Objection::Undecided
            | Objection::LargerTopTier(_)
            | Objection::Weakens(_)
            | Objection::NoQuorum(_),
        ) => {}
        _ => bail!(error),
    }
    output.refuse(&json, &text)?;
    Ok(Answer::No)
}

/// The end of a sentence that begins with "it waits for".
pub(crate) fn awaited(change: &PendingChange) -> String {
    let what = match change.stage {
        Stage::Dealings => "dealings for the coin's next key".into(),
        Stage::Signatures => "signatures of the epoch's end".into(),
        stage => stage.to_string(),
    };
    match &change.missing[..] {
        [] => what,
        names => format!("{what}, which {} could give", names.join(", ")),
    }
}
