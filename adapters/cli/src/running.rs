//! A node that runs on this machine, as `kith change` and `kith approve` reach it.

use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, bail};
use kith_core::epochs::{Epoch, Objection, Stage};
use kith_quic::control::{Call, PendingChange, Remote, Reply, Request, Survey};
use kith_quic::files;
use serde_json::{Value, json};

use crate::output::{Answer, Output};

/// A node answers at once, unless it has a slow check to make or its disk is stalled.
const REPORT_EVERY: Duration = Duration::from_secs(5);

pub(crate) struct Running(Remote);

impl Running {
    pub(crate) fn at(config: &Path) -> anyhow::Result<Self> {
        Ok(Self(Remote::at(files::control_socket(config)?)))
    }

    pub(crate) fn survey(&self) -> anyhow::Result<Survey> {
        match self.ask(&Request::Survey)? {
            Reply::Survey(survey) => Ok(*survey),
            other => Err(unexpected(other)),
        }
    }

    pub(crate) fn epoch(&self, number: u64) -> anyhow::Result<Epoch> {
        match self.ask(&Request::Epoch(number))? {
            Reply::Epoch(epoch) => Ok(epoch),
            other => Err(unexpected(other)),
        }
    }

    /// A refusal is an error that holds the [`Objection`].
    pub(crate) fn order(&self, request: &Request) -> anyhow::Result<()> {
        match self.ask(request)? {
            Reply::Done => Ok(()),
            other => Err(unexpected(other)),
        }
    }

    pub(crate) fn call(&self, request: &Request) -> anyhow::Result<Call> {
        Ok(self.0.call(request)?)
    }

    fn ask(&self, request: &Request) -> anyhow::Result<Reply> {
        let mut call = self.call(request)?;
        loop {
            match call.reply(REPORT_EVERY)? {
                Some(reply) => return Ok(reply),
                None => eprintln!("waiting for the node's answer"),
            }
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
            for (node, quorum) in quorums.iter() {
                text += &format!("\n  a quorum of {node}: {}", quorum.join(", "));
            }
            let named = quorums
                .iter()
                .map(|(node, quorum)| json!({ "node": node, "quorum": quorum }));
            json["disjoint"] = named.collect::<Value>();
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
