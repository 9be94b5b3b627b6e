//! The toolkit through its public API.

mod brute_force;
mod file;
mod hostile;
mod large;
mod random;
mod real_networks;
mod saved;
mod snapshots;
mod stellar_config;
mod support;
mod xrpl;
