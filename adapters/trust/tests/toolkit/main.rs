//! The toolkit through its public API.

mod brute_force;
mod closed_sets;
mod file;
mod hostile;
mod large;
mod merging;
mod one_view;
mod random;
mod real_networks;
mod saved;
mod snapshots;
mod stellar_config;
mod support;
mod xrpl;
