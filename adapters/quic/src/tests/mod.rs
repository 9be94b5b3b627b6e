//! Live nodes on loopback. These tests are inside the crate because they cut links and play peers.

mod addresses;
mod batches;
mod client;
mod connections;
mod crowds;
mod durability;
mod epochs;
mod failures;
mod fast_lane;
mod followers;
mod greed;
mod greedy_followers;
mod handle;
mod health;
mod http;
mod judging;
mod proofs;
mod serving;
mod support;
mod traces;
