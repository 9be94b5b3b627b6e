//! A disk that loses what was not synced.

use std::collections::BTreeMap;

use kith_core::Digest;
use kith_core::ordering::{Commit, Record, Vertex};

#[derive(Clone, Debug, Default)]
pub(crate) struct Disk {
    log: Vec<Record>,
    unsynced: Vec<Record>,
    /// The length of `log` after the last compaction.
    compacted: usize,
    /// The vertices in `log`, which its commits refer to.
    vertices: BTreeMap<Digest, Vertex>,
    commits: Vec<Commit>,
}

impl Disk {
    pub(crate) fn log(&self) -> &[Record] {
        &self.log
    }

    pub(crate) fn commits(&self) -> &[Commit] {
        &self.commits
    }

    pub(crate) fn write(&mut self, record: Record) {
        self.unsynced.push(record);
    }

    pub(crate) fn unsynced(&self) -> &[Record] {
        &self.unsynced
    }

    /// Loses all but the first `survivors` of the unsynced records.
    pub(crate) fn tear(&mut self, survivors: usize) {
        self.unsynced.truncate(survivors);
    }

    /// `on_durable` is shown each record, with the commit that it completes.
    pub(crate) fn sync(&mut self, mut on_durable: impl FnMut(&Record, Option<&Commit>)) {
        for record in self.unsynced.drain(..) {
            let made = self.commits.len();
            if let Some(vertex) = record.vertex() {
                self.vertices.insert(vertex.digest(), vertex.clone());
            } else if let Record::Commit(summary) = &record {
                let vertices = summary
                    .entries
                    .iter()
                    .map(|entry| self.vertices.remove(&entry.digest));
                let commit = vertices
                    .collect::<Option<_>>()
                    .and_then(|vertices| Commit::from_summary(summary, vertices))
                    .expect("a commit's vertices are stored before it");
                self.commits.push(commit);
            }
            on_durable(&record, self.commits.get(made));
            self.log.push(record);
        }
    }

    pub(crate) fn records_since_compaction(&self) -> usize {
        self.log.len() - self.compacted
    }

    /// Replaces the log, which must be synced, and deletes all but the latest commits.
    pub(crate) fn compact(&mut self, snapshot: Vec<Record>, commits_kept: usize) {
        let vertices = snapshot.iter().filter_map(Record::vertex);
        self.vertices = vertices
            .map(|vertex| (vertex.digest(), vertex.clone()))
            .collect();
        self.compacted = snapshot.len();
        self.log = snapshot;
        self.commits
            .drain(..self.commits.len().saturating_sub(commits_kept));
    }
}
