//! The durable log of a Kith node.
