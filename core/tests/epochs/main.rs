//! `Epochs` in stories: a few nodes on a network in which each message takes one step.

mod attacks;
mod changes;
mod coin;
mod data;
mod followers;
mod formats;
mod mishaps;
mod network;
mod node;
mod returns;
mod rules;
mod storm;
mod takeover;
