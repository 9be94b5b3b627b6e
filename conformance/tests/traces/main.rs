//! Recording, replaying and inspecting traces of whole networks.

#[path = "../support/bare.rs"]
mod bare;
mod blanks;
mod damage;
mod epochs;
mod fast_lane;
mod inspect;
mod outputs;
mod revisions;
mod rotation;
mod suite;
mod support;
