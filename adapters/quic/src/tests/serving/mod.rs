//! What a node serves to clients and operators.

mod connections;
mod origins;
mod reports;
