//! `kith replay`, `kith inspect` and `--record`, run as a user runs them.

mod commands;
mod live;
mod regenerate;
mod support;
