//! Putting the machine's questions to its sources.

use std::collections::BTreeMap;
use std::sync::Arc;

use kith_core::epochs::{Answer, Event, Handover, Question};
use tokio::runtime::Handle;
use tokio::task::{AbortHandle, JoinSet};

use crate::network::check_signatures;
use crate::node::Shared;
use crate::node::driver::Input;
use crate::node::request::{Request, Unanswered};
use crate::transport::{Key, Link};

/// The largest answer to a question that only asks how far a source is.
const MAX_HEAD_BYTES: usize = Handover::MAX_BYTES + 128;

/// Each source has one question open, so the inbox holds about one answer of each.
pub(in crate::node) struct Asker {
    shared: Arc<Shared>,
    runtime: Handle,
    asking: JoinSet<()>,
    open: BTreeMap<Key, AbortHandle>,
}

impl Asker {
    pub(in crate::node) fn new(shared: Arc<Shared>, runtime: Handle) -> Self {
        Self {
            shared,
            runtime,
            asking: JoinSet::new(),
            open: BTreeMap::new(),
        }
    }

    pub(in crate::node) fn ask(&mut self, source: Key, question: Question, max_bytes: usize) {
        while self.asking.try_join_next().is_some() {}
        self.open.retain(|_, task| !task.is_finished());
        let shared = self.shared.clone();
        let asking = async move {
            let event = match ask(&shared, source, question, max_bytes).await {
                Ok(answer) => Event::Answered(source, answer.into()),
                Err(is_garbled) => Event::Unanswered { source, is_garbled },
            };
            let _ = shared.inbox.send(Input::Result(event));
        };
        let task = self.asking.spawn_on(asking, &self.runtime);
        if let Some(earlier) = self.open.insert(source, task) {
            earlier.abort();
        }
    }
}

/// Runs on a task, which keeps the hashing of vertices off the driver. The error tells whether the
/// source has sent something that is no answer.
async fn ask(
    shared: &Shared,
    source: Key,
    question: Question,
    max_bytes: usize,
) -> Result<Answer, bool> {
    let link = shared.transport.link(shared.following.key_now(source));
    let link = link.ok_or(false)?;
    let max_bytes = if question.may_wait() {
        max_bytes
    } else {
        MAX_HEAD_BYTES
    };
    let Some(connection) = link.connection_once_dialled().await else {
        return ask_successor(shared, &link, question, max_bytes)
            .await
            .ok_or(false);
    };
    match Request::Question(question)
        .ask(&connection, max_bytes)
        .await
    {
        Ok(bytes) => Answer::decode(&bytes).map_err(|_| true),
        Err(cause) => Err(matches!(cause, Unanswered::TooLong)),
    }
}

/// A voter that has changed its key no longer answers under the old one, and dials no follower. So a
/// follower that has missed the change asks whoever is at the voter's address. It takes only a
/// handover, which proves itself and brings the new key.
async fn ask_successor(
    shared: &Shared,
    link: &Link,
    question: Question,
    max_bytes: usize,
) -> Option<Answer> {
    let latest = shared.handovers.latest();
    latest.holder_of(link.key)?;
    let greeted = shared.transport.dial_successor(link).await?;
    let request = Request::Question(question);
    let bytes = request.ask(&greeted.connection, max_bytes).await;
    let handover = Answer::decode(&bytes.ok()?).ok()?.handover?;
    check_signatures(&handover, &latest).ok()?;
    let mut answer = Answer::default();
    // The machine reads no commits from an answer about another epoch.
    (answer.epoch, answer.handover) = (u64::MAX, Some(handover));
    Some(answer)
}
