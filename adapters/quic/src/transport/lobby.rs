//! The connections of a node's followers.

use std::collections::HashMap;
use std::sync::Mutex;

use quinn::Connection;
use tokio::sync::mpsc;

use super::hello::{Close, Failure};
use crate::{PublicKey, lock};

pub(crate) const MAX_FOLLOWERS: usize = 128;
/// What a follower may have sent that has not been read.
pub(super) const FOLLOWER_WINDOW_BYTES: u32 = 256 << 10;

pub(super) struct Lobby {
    present: Mutex<HashMap<PublicKey, Connection>>,
    entrance: mpsc::Sender<Connection>,
    arrivals: tokio::sync::Mutex<mpsc::Receiver<Connection>>,
}

impl Lobby {
    pub(super) fn new() -> Self {
        let (entrance, arrivals) = mpsc::channel(MAX_FOLLOWERS);
        Self {
            present: Mutex::default(),
            entrance,
            arrivals: arrivals.into(),
        }
    }

    /// The connection takes the place of an earlier one with the same key.
    pub(super) fn admit(&self, key: PublicKey, connection: Connection) -> Result<(), Failure> {
        let mut present = lock(&self.present);
        present.retain(|_, connection| connection.close_reason().is_none());
        if let Some(old) = present.remove(&key) {
            old.close(Close::Superseded.code(), b"");
        }
        if present.len() >= MAX_FOLLOWERS || self.entrance.try_send(connection.clone()).is_err() {
            let reason = format!("there is room for only {MAX_FOLLOWERS} followers");
            return Err(Failure::refuse(&connection, reason));
        }
        present.insert(key, connection);
        Ok(())
    }

    pub(super) async fn next(&self) -> Option<Connection> {
        self.arrivals.lock().await.recv().await
    }

    pub(super) fn count(&self) -> usize {
        let is_open = |connection: &&Connection| connection.close_reason().is_none();
        lock(&self.present).values().filter(is_open).count()
    }
}
