//! What must hold for any input, as seeded tests and as fuzz targets.

mod cookies;
mod return_address;
#[cfg(test)]
#[path = "../../../../tests/common/seeded.rs"]
mod seeded;

pub use cookies::cookies;
pub use return_address::return_address;
