//! Many runs on all cores, with the results that one core would give.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::{Mutex, mpsc};
use std::{io, thread};

/// For each thread, how many inputs may be handed out beyond the oldest whose result is awaited.
const MAX_AHEAD: usize = 256;

/// Does `work` on each input, and hands the results to `take` in the order of the inputs, until that
/// breaks. Without a number of `threads` there is one for each core.
///
/// It fails if a thread cannot be started, and panics if `work` does.
pub fn run_in_order<I: Send, O: Send>(
    mut inputs: impl Iterator<Item = I>,
    threads: Option<NonZeroUsize>,
    work: impl Fn(I) -> O + Sync,
    mut take: impl FnMut(O) -> ControlFlow<()>,
) -> io::Result<()> {
    let threads = threads.or_else(|| thread::available_parallelism().ok());
    let threads = threads.map_or(1, NonZeroUsize::get);
    let (orders, unclaimed) = mpsc::channel::<(I, mpsc::SyncSender<O>)>();
    let unclaimed = Mutex::new(unclaimed);
    let claim = || unclaimed.lock().ok()?.recv().ok();
    thread::scope(|scope| {
        let (orders, mut awaited) = (orders, VecDeque::new());
        for _ in 0..threads {
            // Nobody waits for a result once `take` has broken.
            let serve = || {
                while let Some((input, reply)) = claim()
                    && reply.send(work(input)).is_ok()
                {}
            };
            thread::Builder::new().spawn_scoped(scope, serve)?;
        }
        loop {
            for input in inputs.by_ref().take(threads * MAX_AHEAD - awaited.len()) {
                let (reply, result) = mpsc::sync_channel(1);
                awaited.extend(orders.send((input, reply)).ok().map(|()| result));
            }
            let oldest = awaited.pop_front().and_then(|result| result.recv().ok());
            if oldest.is_none_or(|result| take(result).is_break()) {
                return Ok(());
            }
        }
    })
}

#[cfg(test)]
mod tests;
