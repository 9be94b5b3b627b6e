//! Log lines on their way to an output that may be slow, full or closed. Logging never waits for it.

use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

/// Further lines are dropped and counted.
const MAX_QUEUED_BYTES: usize = 1 << 20;
/// After an output that does not block has taken nothing.
const RETRY_PAUSE: Duration = Duration::from_millis(20);

/// Each write to it must be one whole line.
#[derive(Clone, Default)]
pub(super) struct LogQueue(Arc<(Mutex<State>, Condvar)>);

#[derive(Default)]
struct State {
    lines: Vec<u8>,
    dropped_lines: u64,
    is_writing: bool,
}

impl LogQueue {
    /// Starts the thread that writes. It calls `report_gap` with the number of lines that were lost.
    pub(super) fn start(
        mut output: impl Write + Send + 'static,
        report_gap: impl Fn(u64) + Send + 'static,
    ) -> io::Result<Self> {
        let queue = Self::default();
        let theirs = queue.clone();
        let write = move || {
            let mut lost_lines = 0;
            loop {
                let (lines, dropped_lines) = theirs.take();
                let rest = write_patiently(&mut output, &lines);
                lost_lines += dropped_lines + rest.iter().filter(|&&b| b == b'\n').count() as u64;
                if lost_lines > 0 && rest.is_empty() {
                    report_gap(std::mem::take(&mut lost_lines));
                }
            }
        };
        thread::Builder::new()
            .name("kith-log".into())
            .spawn(write)?;
        Ok(queue)
    }

    /// Waits until all is written, but no longer than `patience`.
    pub(super) fn drain(&self, patience: Duration) {
        let is_busy = |state: &mut State| state.is_writing || !state.lines.is_empty();
        drop(self.0.1.wait_timeout_while(self.state(), patience, is_busy));
    }

    fn take(&self) -> (Vec<u8>, u64) {
        let mut state = self.state();
        state.is_writing = false;
        self.0.1.notify_all();
        let filled = self.0.1.wait_while(state, |state| state.lines.is_empty());
        let mut state = filled.unwrap_or_else(PoisonError::into_inner);
        let taken = std::mem::take(&mut *state);
        state.is_writing = true;
        (taken.lines, taken.dropped_lines)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for LogQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state();
        if state.lines.len() < MAX_QUEUED_BYTES {
            state.lines.extend_from_slice(line);
            self.0.1.notify_all();
        } else {
            state.dropped_lines += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Returns what the output has refused. A line at a time, so that nodes can share a pipe.
fn write_patiently<'a>(output: &mut impl Write, mut lines: &'a [u8]) -> &'a [u8] {
    while let Some(line) = lines.split_inclusive(|&byte| byte == b'\n').next() {
        match output.write(line) {
            Ok(written @ 1..) => lines = &lines[written..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => thread::sleep(RETRY_PAUSE),
            _ => break,
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn each_line_is_either_written_whole_or_counted() {
        let ((reader, writer), (gap, gaps)) = (io::pipe().unwrap(), mpsc::channel());
        let mut queue = LogQueue::start(writer, move |lines| gap.send(lines).unwrap()).unwrap();
        let line = "x".repeat(999) + "\n";
        for _ in 0..5000 {
            queue.write_all(line.as_bytes()).unwrap();
        }
        let counting = thread::spawn(move || {
            let lines = BufReader::new(reader).lines().map(Result::unwrap);
            let lines = lines.take_while(|line| line != "end");
            lines.inspect(|line| assert_eq!(line.len(), 999)).count()
        });
        queue.drain(Duration::from_secs(60));
        queue.write_all(b"end\n").unwrap();
        let (written, dropped) = (counting.join().unwrap(), gaps.try_iter().sum::<u64>());
        assert_eq!(written as u64 + dropped, 5000);
        assert!(dropped > 2000);
    }
}
