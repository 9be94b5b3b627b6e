//! Replicas on a `Database`, through the documented API alone.

mod cluster;
mod database;
