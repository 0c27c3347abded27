use std::sync::LazyLock;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::path::segments;
use crate::{Route, Routes, Terms, split_address};

const OWN_HOST: &str = "ops.example";
/// The most specific first. A laxer rule within a stricter one is what a dot segment would abuse.
const PATHS: [&str; 4] = ["/admin/help/", "/app/keys/", "/admin/", "/"];

/// Ways in which servers read a path once they have decoded it. Each has some of them.
const HABITS: [fn(&str) -> String; 6] = [
    decoded,
    |path| path.replace('\\', "/"),
    |path| each_segment(path, |segment| segment.split([';', '\0']).next().unwrap_or_default()),
    |path| each_segment(path, |segment| segment.trim_matches(' ')),
    |path| each_segment(path, |name| if name == ".." { name } else { name.trim_end_matches('.') }),
    |path| path.to_uppercase().to_lowercase(),
];

static ROUTES: LazyLock<Routes> = LazyLock::new(|| {
    let mut routes = Routes::default();
    for (host, path) in PATHS.map(|path| (None, path)).into_iter().chain([(Some(OWN_HOST), "/")]) {
        let terms = Terms { policy: host.unwrap_or(path).into(), ..Terms::default() };
        routes.add(Route::new(host, path, &[], terms).expect("plain")).expect("distinct");
    }
    routes
});

/// Whatever server stands behind it, an admitted address leads to what its rule is for.
pub fn path(input: &[u8]) -> bool {
    let address = String::from_utf8_lossy(input);
    let (host, target) = split_address(&address);
    let Ok(route) = ROUTES.find(host, "GET", target) else { return false };
    let rule = route.expect("one rule covers everything").terms.policy.as_str();

    let name = host.split(':').next().unwrap_or_default().trim_end_matches('.');
    assert_eq!(rule == OWN_HOST, name.eq_ignore_ascii_case(OWN_HOST), "{host:?}");
    if rule != OWN_HOST {
        let sent = decoded(target.split(['?', '#']).next().unwrap_or_default());
        let mut readings = vec![sent];
        for habit in HABITS {
            readings.extend(readings.iter().map(|path| habit(path)).collect::<Vec<_>>());
            readings.sort();
            readings.dedup();
        }
        for reading in readings {
            let served = resolved(&reading);
            let its_rule = PATHS.into_iter().find(|path| served.starts_with(path));
            assert_eq!(its_rule, Some(rule), "{target:?} can be read as {served:?}");
        }
    }

    let read = segments(target).expect("it was admitted");
    let escape = |segment: &str| format!("{}/", utf8_percent_encode(segment, NON_ALPHANUMERIC));
    let escaped = format!("/{}", read.iter().map(|segment| escape(segment)).collect::<String>());
    assert!(segments(&escaped) == Ok(read) || escaped.len() > 8192, "{escaped:?} reads otherwise");
    true
}

fn decoded(path: &str) -> String {
    percent_decode_str(path).decode_utf8_lossy().into()
}

fn each_segment(path: &str, change: fn(&str) -> &str) -> String {
    path.split('/').map(change).collect::<Vec<_>>().join("/")
}

/// Without empty and dot segments, and with a slash at each end.
fn resolved(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(kept.pop()),
            name => kept.push(name),
        }
    }
    kept.iter().fold("/".into(), |path, name| path + name + "/")
}

#[test]
fn no_server_reads_an_admitted_path_as_another_rules() {
    let host = r"(https://)?(app\.example|app\.example|app\.example|OPS\.example\.?(:1)?)";
    let name = r"admin|admin|help|app|keys|ADMIN|%61dmin|%2561dmin|Keys|x|\.\.|\.|%2e%2E|%252e\.|";
    let tail = r"\.|%20|;a|%3ba|%2f|%252f|%5c|\\|%00|%|\?|#|%3f|%ff";
    let addresses = format!("{host}(/({name})({tail}||||||||||||||||||)){{1,4}}");
    super::seeded::check(3000, proptest::string::string_regex(&addresses).unwrap(), path);
}
