//! Every parser's properties under libFuzzer. `tests/fuzz/run` builds this and picks the target.

#![no_main]

use std::sync::LazyLock;

static PROPERTIES: LazyLock<fn(&[u8]) -> bool> =
    LazyLock::new(|| match std::env::var("FUZZ_TARGET").unwrap_or_default().as_str() {
        "api_key" => doorward_web::properties::api_key,
        "claim_path" => doorward_policy::properties::claim_path,
        "config" => doorward_config::properties::config,
        "cookies" => doorward_login_edge::properties::cookies,
        "path" => doorward_policy::properties::path,
        "return_address" => doorward_login_edge::properties::return_address,
        other => panic!("there is no target {other:?}"),
    });

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    PROPERTIES(input);
});
