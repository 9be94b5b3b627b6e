//! Replicas on a `Database`, through the documented API alone.

mod attacks;
mod cluster;
mod database;
mod forced;
mod old_logs;
