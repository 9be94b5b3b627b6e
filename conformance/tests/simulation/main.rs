//! Whole networks in memory.

mod adversaries;
mod broadcast;
mod gather;
mod idle;
mod ordering;
mod partitions;
mod restarts;
mod support;
mod timely;
