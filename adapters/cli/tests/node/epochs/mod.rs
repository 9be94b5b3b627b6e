//! Networks that are founded from cards, change while they are under load, and outlive their nodes.
//!
//! The long forms: `cargo test -p kith-cli --test node -- --ignored --nocapture --test-threads 1 epochs`

mod approving;
mod asking;
mod crashes;
mod forced;
mod founding;
mod manual;
mod old_logs;
mod operators;
mod own_changes;
mod rejoining;
mod stolen_keys;
mod succession;
