//! Carrying out requests, with the node's handle alone.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;

use kith_core::epochs::{Pending, Standing};

use super::server::Socket;
use super::{PendingChange, Reply, Request, Survey};
use crate::{Error, Node, Trouble};

/// Listens at once, and serves for as long as the future is polled.
pub(crate) fn serve(path: Option<&Path>, node: Node) -> impl Future<Output = Infallible> + use<> {
    let bind = |path: &Path| {
        let warn = |error: &_| {
            let path = path.display();
            tracing::warn!(
                "cannot make {path}, so `kith change` and `kith approve` cannot reach this node: {error}"
            );
        };
        Socket::bind(path).inspect_err(warn).ok()
    };
    let (socket, node) = (path.and_then(bind), Arc::new(node));
    async move {
        let Some(socket) = socket else {
            return std::future::pending().await;
        };
        (socket.serve(move |request| answer(node.clone(), request))).await
    }
}

async fn answer(node: Arc<Node>, request: Request) -> Reply {
    let outcome = match request {
        Request::Survey => Ok(Reply::Survey(survey(&node).into())),
        Request::Epoch(number) => node.epoch_numbered(number).await.map(Reply::Epoch),
        Request::Approve(amendment) => node.approve(amendment).await.map(|_| Reply::Done),
        Request::Consent(formula) => node.consent(formula).await.map(|_| Reply::Done),
        Request::Change(change) => node.change(change).await.map(Reply::Epoch),
        Request::ChangeWithNewKey(own) => node.change_with_new_key(own).await.map(Reply::Epoch),
        Request::Withdraw(digest) => node.withdraw(digest).await.map(|_| Reply::Done),
    };
    outcome.unwrap_or_else(|error| match error {
        Error::Objection(objection) => Reply::Refused(objection),
        error => Reply::Failed(error.to_string()),
    })
}

pub(crate) fn survey(node: &Node) -> Survey {
    let status = node.status();
    // Votes in an earlier epoch do not show that it has accepted its formula in the latest.
    let is_behind = status.epochs.epoch.number() < status.epochs.latest.number();
    let standing = match status.epochs.standing {
        Standing::Voter if is_behind => Standing::Behind,
        standing => standing,
    };
    let without_body = |change: Pending| PendingChange {
        digest: change.digest,
        approvers: change.approvers,
        stage: change.stage,
        missing: change.missing,
    };
    Survey {
        name: node.name().into(),
        standing,
        epoch: status.epochs.latest,
        changes: Vec::from_iter(status.epochs.changes.into_iter().map(without_body)),
        wishes: status.epochs.wishes,
        trouble: (status.troubles.iter())
            .find(|trouble| !is_departure(trouble))
            .map(ToString::to_string),
    }
}

/// It is as the operators have wanted, and the standing tells of it.
fn is_departure(trouble: &Trouble) -> bool {
    matches!(
        trouble,
        Trouble::Leaving | Trouble::Standing(Standing::Leaving | Standing::Left)
    )
}
