//! A live Kith node on quinn and tokio.
