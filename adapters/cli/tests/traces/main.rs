//! `kith replay`, `kith inspect` and `--record`, run as a user runs them.

#[path = "../../../../conformance/tests/support/bare.rs"]
mod bare;
mod commands;
mod live;
mod regenerate;
mod support;
