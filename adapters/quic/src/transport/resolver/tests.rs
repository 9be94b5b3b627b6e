//! A resolver that does not answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};

use super::*;

#[tokio::test(start_paused = true)]
async fn a_resolver_that_hangs_is_named_asked_once_and_then_not_needed() {
    let (answer, answers) = mpsc::channel();
    let (answers, asked) = (Mutex::new(answers), Arc::new(AtomicUsize::new(0)));
    let count = asked.clone();
    let lookup = move |_: &str| {
        count.fetch_add(1, Ordering::SeqCst);
        answers.lock().unwrap().recv().map_err(io::Error::other)
    };
    let resolver = Resolver::new("peer.test:1", Arc::new(lookup));
    let late = "this node cannot resolve peer.test:1: no answer within 30 s";
    for _ in 0..3 {
        assert_eq!(resolver.resolve().await, Err(late.into()));
    }

    let found = ["[::1]:1", "[::1]:2", "127.0.0.1:3"].map(|a| a.parse().unwrap());
    answer.send(found.to_vec()).unwrap();
    while resolver.state.borrow().is_asking {
        std::thread::yield_now();
    }
    assert_eq!(asked.load(Ordering::SeqCst), 1);
    let started = tokio::time::Instant::now();
    let alternated = vec![found[0], found[2], found[1]];
    assert_eq!(resolver.resolve().await, Ok(alternated));
    assert_eq!(started.elapsed(), PATIENCE_WHEN_KNOWN);
}
