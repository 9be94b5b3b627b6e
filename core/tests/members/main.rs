//! Every member is served: one that is distant, and one that a slow liar picks on.

mod distant;
mod network;
mod slow_liars;
mod work;
