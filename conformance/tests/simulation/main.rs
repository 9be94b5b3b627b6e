//! Whole networks in memory.

mod adversaries;
mod broadcast;
mod change_delay;
#[path = "../support/changing.rs"]
mod changing;
mod epoch_checks;
mod epochs;
mod fast_lane;
mod followers;
mod gather;
mod idle;
mod ordering;
mod partitions;
mod restarts;
mod search;
mod support;
mod swarm;
mod time;
mod timely;
