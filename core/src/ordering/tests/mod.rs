//! One node under test, among scripted peers.

mod adopting;
mod anchors;
mod bad_input;
mod catching_up;
mod fast_lane;
mod history;
mod notices;
mod paper;
mod proposing;
mod recovery;
pub(crate) mod script;
mod status;
mod time;
