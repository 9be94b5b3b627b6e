//! Writing a trace.

mod disk;
mod machine;
mod options;
mod recorder;
mod starts;
mod writer;

pub use machine::Machine;
pub use options::Options;
pub use recorder::{Recorder, Stats};

#[cfg(test)]
mod tests;
