//! One node under test, among scripted peers.

mod anchors;
mod bad_input;
mod catching_up;
mod paper;
mod recovery;
mod script;
mod status;
