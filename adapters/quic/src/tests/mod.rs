//! Live nodes on loopback. These tests are inside the crate because they cut links and play peers.

mod connections;
mod failures;
mod files;
mod handle;
mod http;
mod support;
