//! Runs a parser's properties on seeded inputs. `tests/fuzz/run` runs the same ones under libFuzzer.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

/// `properties` panics where one fails, and tells whether the parser found what it looks for.
pub fn check(cases: u32, inputs: impl Strategy<Value = String>, properties: fn(&[u8]) -> bool) {
    let config = ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let found = Cell::new(0);
    let result = TestRunner::new(config).run(&inputs, |input| {
        found.set(found.get() + u32::from(properties(input.as_bytes())));
        Ok(())
    });
    if let Err(failure) = result {
        panic!("{failure}");
    }
    let percent = 100 * found.get() / cases;
    assert!((5..=95).contains(&percent), "the inputs are too one-sided to test much: {percent}%");
}
