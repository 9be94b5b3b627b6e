//! `kith replay`, `kith inspect` and `--record`, run as a user runs them.

mod commands;
mod regenerate;
mod support;
