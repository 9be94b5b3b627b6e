//! Byzantine broadcast, gather and DAG ordering under asymmetric trust.

#![no_std]

extern crate alloc;

pub mod trust;

pub use trust::{NodeId, NodeSet};
