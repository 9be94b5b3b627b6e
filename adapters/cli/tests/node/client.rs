//! A node's HTTP routes, and clients that keep it busy.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::{PATIENCE, until};

#[derive(Clone, Copy)]
pub(crate) struct Client(pub(crate) SocketAddr);

/// A commit's digest, and the numbers of its transactions.
type Commit = (String, Vec<u64>);

impl Client {
    /// `None` if the node is down.
    pub(crate) fn request(self, start: &str, body: &[u8]) -> Option<(u16, Value)> {
        let (code, body) = self.exchange(start, body)?;
        Some((code, serde_json::from_slice(&body).unwrap_or_default()))
    }

    pub(crate) fn exchange(self, start: &str, body: &[u8]) -> Option<(u16, Vec<u8>)> {
        let mut stream = TcpStream::connect_timeout(&self.0, PATIENCE).ok()?;
        stream.set_read_timeout(Some(PATIENCE)).ok()?;
        let length = body.len();
        let head =
            format!("{start} HTTP/1.1\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
        stream.write_all(&[head.as_bytes(), body].concat()).ok()?;
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).ok()?;
        let head = answer.windows(4).position(|bytes| bytes == b"\r\n\r\n")?;
        let code = str::from_utf8(answer.strip_prefix(b"HTTP/1.1 ")?.get(..3)?).ok()?;
        Some((code.parse().ok()?, answer.split_off(head + 4)))
    }

    /// Submits a transaction that no other equals. Returns its number if it got a 202.
    pub(crate) fn submit(self, bytes: usize) -> Option<u64> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let mut transaction = number.to_le_bytes().to_vec();
        transaction.resize(bytes.max(8), 1);
        let (code, _) = self.request("POST /v1/transactions", &transaction)?;
        (code == 202).then_some(number)
    }

    pub(crate) fn submit_until_taken(self) -> u64 {
        let mut accepted = None;
        until("a 202", || {
            accepted = self.submit(8);
            accepted.is_some()
        });
        accepted.unwrap()
    }

    pub(crate) fn code_of(self, path: &str) -> Option<u16> {
        Some(self.request(&format!("GET {path}"), b"")?.0)
    }

    /// Null if the node is down.
    pub(crate) fn status(self) -> Value {
        let answer = self.request("GET /v1/status", b"");
        answer.map(|(_, status)| status).unwrap_or_default()
    }

    pub(crate) fn figure(self, key: &str) -> u64 {
        self.status()[key].as_u64().unwrap()
    }

    pub(crate) fn commits(self, from: usize) -> (u16, Value) {
        let start = format!("GET /v1/commits?from={from}");
        self.request(&start, b"").unwrap()
    }

    /// The node's commits, once they hold all of `accepted`. None may hold a transaction twice.
    pub(crate) fn log_with(self, accepted: &[u64]) -> Vec<Commit> {
        let (mut log, mut seen) = (Vec::new(), HashSet::new());
        until("all accepted transactions", || {
            for commit in self.commits(log.len()).1["commits"].as_array().unwrap() {
                assert_eq!(commit["index"], log.len());
                let numbers = numbers_of(commit);
                assert!(numbers.iter().all(|&n| seen.insert(n)), "delivered twice");
                log.push((commit["digest"].to_string(), numbers));
            }
            accepted.iter().all(|number| seen.contains(number))
        });
        log
    }
}

pub(crate) fn numbers_of(commit: &Value) -> Vec<u64> {
    let transactions = commit["transactions"].as_array().unwrap();
    transactions
        .iter()
        .map(|t| number_of(t.as_str().unwrap()))
        .collect()
}

pub(crate) fn number_of(base64: &str) -> u64 {
    let bytes = BASE64_STANDARD.decode(&base64[..12]).unwrap();
    u64::from_le_bytes(*bytes.first_chunk().unwrap())
}

/// Each of `accepted` is delivered exactly once, in one order everywhere.
pub(crate) fn assert_agree(clients: &[Client], accepted: &[u64]) {
    assert!(!accepted.is_empty());
    let logs: Vec<_> = clients.iter().map(|c| c.log_with(accepted)).collect();
    let longest = logs.iter().max_by_key(|log| log.len()).unwrap();
    assert!(
        logs.iter().all(|log| longest.starts_with(log)),
        "the logs differ"
    );
}

/// One thread for each client, which submits whether or not its node is up.
pub(crate) struct Load {
    accepted: Arc<Mutex<Vec<u64>>>,
    stopping: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Load {
    pub(crate) fn start(clients: &[Client], bytes: usize, pause_millis: u64) -> Self {
        let (accepted, stopping) = (
            Arc::<Mutex<Vec<_>>>::default(),
            Arc::<AtomicBool>::default(),
        );
        let spawn = |&client: &Client| {
            let (accepted, stopping) = (accepted.clone(), stopping.clone());
            thread::spawn(move || {
                while !stopping.load(Ordering::Relaxed) {
                    let number = client.submit(bytes);
                    accepted.lock().unwrap().extend(number);
                    thread::sleep(Duration::from_millis(pause_millis));
                }
            })
        };
        Self {
            threads: clients.iter().map(spawn).collect(),
            accepted,
            stopping,
        }
    }

    pub(crate) fn await_more(&self, count: usize) {
        let accepted = || self.accepted.lock().unwrap().len();
        let goal = accepted() + count;
        until("more accepted transactions", || accepted() >= goal);
    }

    /// The numbers of the transactions that got a 202.
    pub(crate) fn stop(mut self) -> Vec<u64> {
        self.stopping.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|t| t.join().unwrap());
        self.accepted.lock().unwrap().clone()
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::Relaxed);
    }
}
