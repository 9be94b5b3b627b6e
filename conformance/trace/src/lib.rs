//! Record, replay and inspect traces of Kith's state machines.
