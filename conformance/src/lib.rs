//! Recorded traces, invariants and Byzantine adversaries for Kith.
