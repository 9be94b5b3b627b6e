//! The `--record` option of the simulations.

use std::path::PathBuf;

use anyhow::Context;
use kith_conformance::suite::Recording;
use kith_core::NodeSet;
use kith_core::trust::Trust;
use kith_trace::Options;

#[derive(clap::Args)]
pub(super) struct Record {
    /// Write each correct node's trace to DIR/NAME, in place of any that is there.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
}

impl Record {
    /// Calls `run` with a recording of `nodes`, or of nobody without the option.
    pub(super) fn around<T>(
        &self,
        trust: &Trust,
        nodes: &NodeSet,
        run: impl FnOnce(&Recording) -> T,
    ) -> anyhow::Result<T> {
        let Some(directory) = &self.record else {
            return Ok(run(&Recording::default()));
        };
        let failed = || format!("cannot record in {}", directory.display());
        let recording = Recording::open(directory, &trust.names(nodes), &Options::for_simulation());
        let recording = recording.with_context(failed)?;
        let result = run(&recording);
        recording.finish().with_context(failed)?;
        Ok(result)
    }
}
