//! Runs the Rust snippets of the manual as tests.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/embedding.md")]
struct Embedding;
