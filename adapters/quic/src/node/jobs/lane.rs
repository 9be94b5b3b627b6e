//! A queue of slow work, which has a thread for as long as it is not empty.
//!
//! The thread is not the runtime's, since a runtime does not end before its blocking tasks do.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tracing::Span;

use crate::{Error, lock};

pub(super) struct Lane<T> {
    state: Arc<Mutex<State<T>>>,
    work: Arc<dyn Fn(T) + Send + Sync>,
    thread: Option<JoinHandle<()>>,
}

struct State<T> {
    queue: VecDeque<T>,
    is_running: bool,
}

impl<T: Send + 'static> Lane<T> {
    pub(super) fn new(work: impl Fn(T) + Send + Sync + 'static) -> Self {
        let state = State {
            queue: VecDeque::new(),
            is_running: false,
        };
        Self {
            state: Arc::new(Mutex::new(state)),
            work: Arc::new(work),
            thread: None,
        }
    }

    /// Lets `change` add to the work that has not begun, or take from it.
    pub(super) fn edit(&mut self, change: impl FnOnce(&mut VecDeque<T>)) -> Result<(), Error> {
        let mut state = lock(&self.state);
        change(&mut state.queue);
        if state.is_running || state.queue.is_empty() {
            return Ok(());
        }
        let (theirs, work, span) = (self.state.clone(), self.work.clone(), Span::current());
        let next = move || {
            let mut state = lock(&theirs);
            state.is_running = !state.queue.is_empty();
            state.queue.pop_front()
        };
        let run = move || span.in_scope(|| std::iter::from_fn(next).for_each(&*work));
        let thread = thread::Builder::new().name("kith-jobs".into()).spawn(run);
        self.thread = Some(thread.map_err(Error::io("start a thread"))?);
        state.is_running = true;
        Ok(())
    }

    pub(super) fn retain(&self, is_wanted: impl FnMut(&T) -> bool) {
        lock(&self.state).queue.retain(is_wanted);
    }

    /// Waits until all its work is done.
    pub(super) fn finish(&mut self) {
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
