//! Log lines on their way to an output that may be slow, full or closed. Logging never waits for it.

use std::io::{self, ErrorKind, Write};
use std::sync::mpsc;
use std::time::Duration;
use std::{mem, thread};

use tracing_appender::non_blocking::{ErrorCounter, NonBlocking, NonBlockingBuilder};

/// Further lines are dropped and counted. At 256 bytes each, these take 1 MiB.
const MAX_QUEUED_LINES: usize = 4096;
/// After an output that does not block has taken nothing.
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// Queued after the last line, to learn when that is written. No line looks like it.
const END: &[u8] = b"\0";

/// Returns the queue, which takes a whole line in each write, and a function that waits until all
/// is written, but no longer than it is told.
pub(super) fn start(output: impl Write + Send + 'static) -> (NonBlocking, impl Fn(Duration)) {
    let (drained, is_drained) = mpsc::channel();
    let builder = NonBlockingBuilder::default().buffered_lines_limit(MAX_QUEUED_LINES);
    let (queue, guard) = builder.finish(Sink(output, drained));
    // Dropping the guard of a full queue prints to standard output, which may block too.
    mem::forget(guard);
    (queue.clone(), move |timeout| {
        let _ = queue.clone().write(END);
        let _ = is_drained.recv_timeout(timeout);
    })
}

/// Logs the total whenever it has grown. If that line is dropped too, the total grows again.
pub(super) async fn report_gaps(counter: ErrorCounter) {
    let mut reported = 0;
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let lines = counter.dropped_lines();
        if mem::replace(&mut reported, lines) < lines {
            tracing::warn!(lines, "the log's output was too slow for some lines");
        }
    }
}

/// The output, for the queue's thread. It signals when it meets [`END`].
struct Sink<W>(W, mpsc::Sender<()>);

impl<W: Write> Write for Sink<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes == END {
            let _ = self.1.send(());
            return Ok(END.len());
        }
        loop {
            match self.0.write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(RETRY_PAUSE),
                outcome => return outcome,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
