//! Scaling, rotating and failing under steady traffic from 200 sessions whose tokens last seconds.
//!
//! These run one at a time and on the installed binary, since each keeps two cores busy.

#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod changes;
mod failures;
#[path = "../support/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the system tests use the rest")]
mod support;
mod traffic;
