//! Live nodes on loopback. These tests are inside the crate because they cut links and play peers.

mod addresses;
mod client;
mod connections;
mod crowds;
mod failures;
mod fast_lane;
mod files;
mod greed;
mod handle;
mod health;
mod http;
mod judging;
mod release;
mod support;
