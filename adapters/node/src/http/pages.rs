//! Answers that are read from the disk, within bounds on threads, memory and time.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::failure::Failure;
use crate::node::blocking;
use crate::{Error, Node};

pub(super) type Answer = Result<Response, Failure>;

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
    pub(super) node: Arc<Node>,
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

    /// `read` may block. It is told whether the page may be large. If not, it can give `None`, and is
    /// then called again once the page may.
    pub(super) async fn answer(
        &self,
        content_type: &'static str,
        read: impl Fn(&Node, bool) -> Result<Option<Vec<u8>>, Error> + Copy + Send + 'static,
    ) -> Answer {
        let page = async {
            let mut slot = self.slots.clone().try_acquire_owned().ok();
            loop {
                let reader = self.readers.clone().acquire_owned().await;
                let node = self.node.clone();
                // The permits go with the thread, which a stalled disk keeps after the client has gone.
                let reading = blocking(move || {
                    let _reader = reader;
                    Ok(read(&node, slot.is_some())?.map(|bytes| Page::new(bytes, slot)))
                });
                match reading.await? {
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
    ) -> Answer {
        let read = move |node: &Node, may_be_large| Ok(whole(read(node)?, may_be_large));
        self.answer(content_type, read).await
    }

    /// For what the node reads on threads of its own.
    pub(super) async fn answer_with<F: Future<Output = Result<Vec<u8>, Error>>>(
        &self,
        content_type: &'static str,
        fetch: impl Fn() -> F,
    ) -> Answer {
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
) -> Answer {
    let cause = "this cannot be read in time: the disk or other clients are too slow";
    let page = tokio::time::timeout(PATIENCE, page).await;
    let page = page.map_err(|_| Failure::passing(StatusCode::SERVICE_UNAVAILABLE, cause))??;
    let content_type = [(header::CONTENT_TYPE, content_type)];
    Ok((content_type, Bytes::from_owner(page)).into_response())
}
