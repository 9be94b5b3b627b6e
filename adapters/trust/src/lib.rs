//! Trust files, importers and exact analysis for Kith.
