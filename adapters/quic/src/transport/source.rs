//! Keeping a follower's connection to one of its sources.

use std::sync::Arc;
use std::time::Duration;

use quinn::Connection;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::Context;
use super::backoff::Backoff;
use super::hello::Failure;
use super::link::PROVEN;
use super::resolver::Resolver;
use crate::Source;

/// How long a question waits for the first dial.
const FIRST_DIAL_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct SourceLink {
    pub(crate) source: Source,
    /// `None` until the first dial has ended.
    state: watch::Sender<Option<Result<Connection, Failure>>>,
}

impl SourceLink {
    pub(super) fn new(source: Source) -> Self {
        let state = watch::Sender::new(None);
        Self { source, state }
    }

    pub(crate) fn connection(&self) -> Option<Connection> {
        let connection = self.state.borrow().as_ref()?.as_ref().ok()?.clone();
        connection.close_reason().is_none().then_some(connection)
    }

    pub(crate) async fn connection_once_dialled(&self) -> Option<Connection> {
        let mut state = self.state.subscribe();
        drop(timeout(FIRST_DIAL_PATIENCE, state.wait_for(Option::is_some)).await);
        self.connection()
    }

    pub(crate) fn last_error(&self) -> Option<String> {
        Some(self.state.borrow().as_ref()?.as_ref().err()?.to_string())
    }
}

pub(super) async fn maintain(context: Arc<Context>, position: usize, resolver: Resolver) {
    let link = &context.sources[position];
    let (source, mut backoff, mut logged) = (&link.source.name, Backoff::new(), None);
    loop {
        let connecting = context.endpoint.connect_to(link.source.key, &resolver);
        let failure = match context.hello.greet(connecting).await {
            Ok(greeted) => {
                let (connection, since) = (greeted.connection, Instant::now());
                if logged.is_none() {
                    tracing::info!(source, "connected");
                }
                link.state.send_replace(Some(Ok(connection.clone())));
                let failure = connection.closed().await.into();
                if since.elapsed() >= PROVEN {
                    (backoff, logged) = (Backoff::new(), None);
                }
                failure
            }
            Err(failure) => failure,
        };
        let kind = std::mem::discriminant(&failure);
        match failure {
            _ if logged.replace(kind) == Some(kind) => {}
            Failure::Lost(_) => tracing::info!(source, "no link: {failure}"),
            _ => tracing::warn!(source, "no link: {failure}"),
        }
        link.state.send_replace(Some(Err(failure)));
        sleep(backoff.next_pause()).await;
    }
}
