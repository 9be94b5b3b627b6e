//! Answers that are read from the disk, within bounds on threads, memory and time.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::routes::{error, try_later};
use crate::{Error, Node};

pub(super) const JSON: &str = "application/json";
pub(super) const BYTES: &str = "application/octet-stream";

/// Large pages in memory, being read or being sent.
const MAX_LARGE_PAGES: usize = 8;
/// While slow clients hold all of those, the others get pages of at most this size.
pub(super) const SMALL_PAGE_BYTES: usize = 64 << 10;
/// The threads, and so the descriptors, that clients can keep busy with the disk.
const READERS: usize = 4;
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Pages {
    node: Arc<Node>,
    slots: Arc<Semaphore>,
    readers: Arc<Semaphore>,
}

/// A large one holds its slot until the client has taken the last byte.
struct Page {
    bytes: Vec<u8>,
    _slot: Option<OwnedSemaphorePermit>,
}

impl Page {
    fn new(bytes: Vec<u8>, slot: Option<OwnedSemaphorePermit>) -> Self {
        let _slot = slot.filter(|_| bytes.len() > SMALL_PAGE_BYTES);
        Self { bytes, _slot }
    }
}

impl AsRef<[u8]> for Page {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Pages {
    pub(super) fn new(node: Arc<Node>) -> Arc<Self> {
        Arc::new(Self {
            node,
            slots: Arc::new(Semaphore::new(MAX_LARGE_PAGES)),
            readers: Arc::new(Semaphore::new(READERS)),
        })
    }

    pub(super) fn node(&self) -> &Node {
        &self.node
    }

    /// `read` may block. It is told whether the page may be large. If not, it can give `None`, and is
    /// then called again once the page may.
    pub(super) async fn answer(
        &self,
        content_type: &'static str,
        read: impl Fn(&Node, bool) -> Result<Option<Vec<u8>>, Error> + Copy + Send + 'static,
    ) -> Response {
        let page = async {
            let mut slot = self.slots.clone().try_acquire_owned().ok();
            loop {
                let reader = self.readers.clone().acquire_owned().await;
                let (node, span) = (self.node.clone(), tracing::Span::current());
                // The permits go with the thread, which a stalled disk keeps after the client has gone.
                let reading = tokio::task::spawn_blocking(move || {
                    let (_reader, _span) = (reader, span.enter());
                    Ok(read(&node, slot.is_some())?.map(|bytes| Page::new(bytes, slot)))
                });
                match reading.await.unwrap_or(Err(Error::Panicked))? {
                    Some(page) => return Ok(page),
                    None => slot = self.slots.clone().acquire_owned().await.ok(),
                }
            }
        };
        respond(content_type, page).await
    }

    /// For what cannot be cut short. `read` may block.
    pub(super) async fn answer_whole(
        &self,
        content_type: &'static str,
        read: impl Fn(&Node) -> Result<Vec<u8>, Error> + Copy + Send + 'static,
    ) -> Response {
        let read = move |node: &Node, may_be_large| Ok(whole(read(node)?, may_be_large));
        self.answer(content_type, read).await
    }

    /// For what the node reads on threads of its own.
    pub(super) async fn answer_with<F: Future<Output = Result<Vec<u8>, Error>>>(
        &self,
        content_type: &'static str,
        fetch: impl Fn() -> F,
    ) -> Response {
        let page = async {
            let mut slot = None;
            loop {
                let bytes = fetch().await?;
                slot = slot.or_else(|| self.slots.clone().try_acquire_owned().ok());
                if let Some(bytes) = whole(bytes, slot.is_some()) {
                    return Ok(Page::new(bytes, slot));
                }
                slot = self.slots.clone().acquire_owned().await.ok();
            }
        };
        respond(content_type, page).await
    }
}

fn whole(bytes: Vec<u8>, may_be_large: bool) -> Option<Vec<u8>> {
    (may_be_large || bytes.len() <= SMALL_PAGE_BYTES).then_some(bytes)
}

async fn respond(
    content_type: &'static str,
    page: impl Future<Output = Result<Page, Error>>,
) -> Response {
    let Ok(page) = tokio::time::timeout(PATIENCE, page).await else {
        let cause = "this cannot be read in time: the disk or other clients are too slow";
        return try_later(StatusCode::SERVICE_UNAVAILABLE, cause);
    };
    match page {
        Ok(page) => {
            let content_type = [(header::CONTENT_TYPE, content_type)];
            (content_type, Bytes::from_owner(page)).into_response()
        }
        Err(cause @ Error::Uncommitted { .. }) => error(StatusCode::NOT_FOUND, cause),
        Err(cause @ Error::Deleted { .. }) => error(StatusCode::GONE, cause),
        Err(cause @ Error::Unproven { .. }) => try_later(StatusCode::SERVICE_UNAVAILABLE, cause),
        Err(cause @ Error::Invalid(_)) => error(StatusCode::BAD_REQUEST, cause),
        Err(cause) => error(StatusCode::INTERNAL_SERVER_ERROR, cause),
    }
}
