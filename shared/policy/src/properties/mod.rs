//! What must hold for any input, as seeded tests and as fuzz targets.

mod claim_path;
mod path;
#[cfg(test)]
#[path = "../../../../tests/common/seeded.rs"]
mod seeded;

pub use claim_path::claim_path;
pub use path::path;
