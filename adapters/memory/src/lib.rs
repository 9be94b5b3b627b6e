//! A deterministic network, clock and disk for Kith, in one thread.
