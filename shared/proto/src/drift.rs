//! `generated/` is committed, so that a build need not compile a Protobuf compiler first.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

const ROOT: &str = "../../proto";
const FILES: [&str; 4] = [
    "doorward/edge/v1/edge.proto",
    "doorward/refresh/v1/refresh.proto",
    "doorward/storage/v1/storage.proto",
    "envoy/service/auth/v3/external_auth.proto",
];

/// Messages that hold a credential get a `Debug` that prints their name alone.
const CONFIDENTIAL: [&str; 9] = [
    ".doorward.edge.v1.ResolveSessionRequest",
    ".doorward.edge.v1.ResolveSessionResponse",
    ".doorward.refresh.v1.EndSessionResponse",
    ".doorward.refresh.v1.GetAccessTokensResponse",
    ".doorward.refresh.v1.ValidateRequest",
    ".doorward.session.v1.Tokens",
    ".doorward.storage.v1.PendingLogin",
    ".envoy.service.auth.v3.Header",
    ".envoy.service.auth.v3.HttpRequest",
];

fn files_in(folder: &Path) -> BTreeMap<OsString, String> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read_to_string(entry.path()).unwrap())).collect()
}

#[test]
fn the_generated_code_is_that_of_the_proto_files() {
    let (fresh, committed) = (tempfile::tempdir().unwrap(), Path::new("generated"));
    tonic_prost_build::configure()
        .out_dir(fresh.path())
        .skip_debug(CONFIDENTIAL)
        .compile_fds(protox::compile(FILES, [ROOT]).unwrap())
        .unwrap();
    if std::env::var_os("REGENERATE").is_some() {
        for (name, code) in files_in(fresh.path()) {
            fs::write(committed.join(name), code).unwrap();
        }
    }
    assert!(
        files_in(fresh.path()) == files_in(committed),
        "run: REGENERATE=1 cargo test --package doorward-proto"
    );
}
