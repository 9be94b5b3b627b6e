//! Deleting old segments beside the writer, since freeing a large file takes long.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use crate::directory::segment_path;

/// With this many deletions waiting the writer waits too, so that the log cannot outgrow them.
const QUEUED_DELETIONS: usize = 4;

/// Dropping it waits for all deletions.
#[derive(Debug)]
pub(crate) struct Reaper {
    dir: PathBuf,
    /// Started at the first deletion.
    thread: Option<(SyncSender<Range<u64>>, JoinHandle<()>)>,
}

impl Reaper {
    pub(crate) fn new(dir: &Path) -> Self {
        Self {
            dir: dir.into(),
            thread: None,
        }
    }

    /// Deletes these segments, after all that it was given before.
    pub(crate) fn delete(&mut self, sequences: Range<u64>) {
        if self.thread.is_none() {
            let (queue, queued) = mpsc::sync_channel(QUEUED_DELETIONS);
            let (dir, span) = (self.dir.clone(), tracing::Span::current());
            let run = move || span.in_scope(|| queued.iter().for_each(|next| delete(&dir, next)));
            let thread = thread::Builder::new().name("kith-reaper".into()).spawn(run);
            self.thread = thread.ok().map(|thread| (queue, thread));
        }
        match &self.thread {
            Some((queue, _)) if queue.send(sequences.clone()).is_ok() => {}
            _ => delete(&self.dir, sequences),
        }
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        if let Some((queue, thread)) = self.thread.take() {
            drop(queue);
            let _ = thread.join();
        }
    }
}

fn delete(dir: &Path, sequences: Range<u64>) {
    for path in sequences.map(|sequence| segment_path(dir, sequence)) {
        if let Err(error) = fs::remove_file(&path) {
            tracing::warn!("cannot delete {}: {error}", path.display());
        }
    }
}
