//! Whole networks in memory.

mod adversaries;
mod broadcast;
mod fast_lane;
mod followers;
mod gather;
mod idle;
mod ordering;
mod partitions;
mod restarts;
mod search;
mod support;
mod time;
mod timely;
