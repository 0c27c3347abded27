use super::*;

fn routes() -> Routes {
    let mut routes = Routes::default();
    for (host, path, methods, policy) in [
        (None, "/", "", "root"),
        (None, "/admin", "", "admin"),
        (None, "/docs/", "get", "read"),
        (None, "/docs", "", "write"),
        (None, "/caf%C3%A9", "", "cafe"),
        (Some("Wiki.example"), "/", "", "wiki"),
    ] {
        let methods: Vec<String> = methods.split_whitespace().map(Into::into).collect();
        routes
            .add(
                Route::new(
                    host,
                    path,
                    &methods,
                    Terms { policy: policy.into(), ..Terms::default() },
                )
                .unwrap(),
            )
            .unwrap();
    }
    routes
}

fn policy(host: &str, method: &str, target: &str) -> Result<String, AmbiguousPath> {
    routes().find(host, method, target).map(|route| route.unwrap().terms.policy.clone())
}

#[test]
fn the_most_specific_rule_wins_on_whole_decoded_segments() {
    for (host, method, target, expected) in [
        ("app", "GET", "/administrator", "root"),
        ("app", "GET", "/admin?x=/../", "admin"),
        ("app", "GET", "/%61dmin/users/", "admin"),
        ("app", "GET", "/café", "cafe"),
        ("app", "GET", "/Other;v=1/50%25", "root"),
        ("app", "HEAD", "/docs/a", "read"),
        ("app", "POST", "/docs/a", "write"),
        ("WIKI.example.:8443", "GET", "/admin", "wiki"),
    ] {
        assert_eq!(policy(host, method, target).as_deref(), Ok(expected), "{target}");
    }
    assert!(Routes::default().find("app", "GET", "/").unwrap().is_none());
}

#[test]
fn a_path_that_an_app_could_read_differently_is_refused() {
    let targets = "admin * //admin //x/admin /admin//../x /a/../admin /./admin /a/%2e%2E/admin /a/..;/admin /a/%252e%252e/admin /a%2F..%2Fadmin \
                       /admin%252Fb /%25252561dmin /\\admin /admin%5cb /admin%00 /admin%0a /%u0061dmin /%C0%AF /Admin /admin;x /admin. /admin%20 /%2561dmin /admin#x /;/admin \
                       /%20admin /admin%3Fx /adm%C4%B0n";
    for target in targets.split_whitespace() {
        assert!(policy("app", "GET", target).is_err(), "{target}");
    }
}

#[test]
fn a_host_that_an_app_could_read_differently_is_refused() {
    for host in [
        "wiki.example:1:2",
        "wiki.example,",
        "wiki.example/",
        "a@wiki.example",
        "wiki%2Eexample",
        "[wiki.example]",
    ] {
        assert!(policy(host, "GET", "/").is_err(), "{host}");
    }
    assert_eq!(policy("[::1]:8080", "GET", "/").as_deref(), Ok("root"));
}

#[test]
fn a_rule_within_another_shares_its_upstream_and_audience() {
    let mut routes = Routes::default();
    for (path, upstream) in [
        ("/a/admin", None),
        ("/a", Some("a:80")),
        ("/a/b", Some("b:80")),
        ("/c", None),
        ("/a/d/e", None),
    ] {
        routes
            .add(Route {
                upstream: upstream.map(Into::into),
                ..Route::new(None, path, &[], Terms::default()).unwrap()
            })
            .unwrap();
    }
    routes
        .add(Route {
            upstream: Some("d:80".into()),
            ..Route::new(None, "/a/d", &["GET".into()], Terms::default()).unwrap()
        })
        .unwrap();
    routes.fill_in_defaults();
    for (path, upstream, audience) in [
        ("/a/admin", Some("a:80"), "/a"),
        ("/a/b", Some("b:80"), "/a/b"),
        ("/c", None, "/c"),
        ("/a/d/e", Some("d:80"), "/a/d"),
    ] {
        let route = routes.find("app", "GET", path).unwrap().unwrap();
        assert_eq!(
            (route.upstream.as_deref(), route.terms.audience.as_deref()),
            (upstream, Some(audience))
        );
    }
}

#[test]
fn two_rules_for_the_same_requests_are_refused() {
    let add = |path, methods: &[String]| {
        routes().add(Route::new(None, path, methods, Terms::default()).unwrap())
    };
    assert_eq!(
        [add("/Admin/", &[]), add("/docs", &["HEAD".into()])],
        [Err(RepeatedRoute), Err(RepeatedRoute)]
    );
    assert_eq!(add("/docs", &["PUT".into()]), Ok(()));
}

#[test]
fn an_odd_path_passes_when_every_reading_falls_under_one_rule() {
    for (host, target, expected) in [
        ("app", "/api/queues/%2F/jobs", "root"),
        ("app", "/api/sources/2//search", "root"),
        ("app", "/@scope%2fpackage", "root"),
        ("app", "/files/%2F/admin", "root"),
        ("app", "/100%/caf%E9", "root"),
        ("app", "/admin/a/../b", "admin"),
        ("app", "/admin/a%2F..%2Fb", "admin"),
        ("app", "/admin//users", "admin"),
        ("wiki.example", "//a/../%00/%C0%AF", "wiki"),
    ] {
        assert_eq!(policy(host, "GET", target).as_deref(), Ok(expected), "{target}");
    }
}

#[test]
fn a_name_beats_a_wildcard_and_a_longer_wildcard_a_shorter() {
    let mut routes = Routes::default();
    for host in [None, Some("*.example.com"), Some("*.b.example.com"), Some("a.b.example.com")] {
        routes.add(Route::new(host, "/", &[], Terms::default()).unwrap()).unwrap();
    }
    for (host, expected) in [
        ("A.b.example.com:443", Some("a.b.example.com")),
        ("c.b.example.com", Some("*.b.example.com")),
        ("b.example.com", Some("*.example.com")),
        ("example.com", None),
    ] {
        assert_eq!(routes.find(host, "GET", "/").unwrap().unwrap().host(), expected);
    }
}

#[test]
fn an_inherited_header_carries_the_token_that_its_own_rule_chose() {
    let mut outer = Terms { access_token: Some(AccessToken::Resource), ..Terms::default() };
    outer.app.token_in_headers = outer.access_token;
    outer.app.headers = vec![("authorization".into(), "Bearer {access_token}".parse().unwrap())];
    let mut routes = Routes::default();
    for (path, terms) in [("/app", outer), ("/app/admin", Terms::default())] {
        routes.add(Route::new(None, path, &[], terms).unwrap()).unwrap();
    }
    routes.fill_in_defaults();
    let inner = routes.find("", "GET", "/app/admin").unwrap().unwrap();
    assert_eq!(inner.terms.given_access_token(), Some(AccessToken::Resource));
}

#[test]
fn a_header_is_reserved_on_every_rule_that_can_meet_its_rule_on_a_host() {
    for (setter, other, is_reserved) in [
        (None, Some("a.example.com"), true),
        (Some("a.example.com"), None, true),
        (Some("*.example.com"), Some("a.example.com"), true),
        (Some("*.a.example.com"), Some("*.example.com"), true),
        (Some("a.example.com"), Some("b.example.com"), false),
    ] {
        let mut terms = Terms::default();
        terms.app.headers = vec![("remote-user".into(), "{username}".parse().unwrap())];
        let mut routes = Routes::default();
        routes.add(Route::new(setter, "/app", &[], terms).unwrap()).unwrap();
        routes.add(Route::new(other, "/public", &[], Terms::default()).unwrap()).unwrap();
        routes.fill_in_defaults();
        assert_eq!(routes.iter().all(|route| route.terms.app.headers.len() == 1), is_reserved);
    }
}

#[test]
fn the_index_finds_what_trying_every_rule_would() {
    let hosts = [None, Some("a.example.com"), Some("*.example.com"), Some("*.b.example.com")];
    let paths = ["/", "/x", "/X/y", "/x/y/z", "/y", "/y/x;1"];
    let methods = [vec![], vec!["POST".to_owned()]];
    let all = hosts.iter().flat_map(|host| paths.map(|path| (*host, path)));
    let all: Vec<_> = all.flat_map(|rule| methods.each_ref().map(|own| (rule, own))).collect();
    for step in 1..8 {
        let mut routes = Routes::default();
        for ((host, path), methods) in all.iter().skip(step / 2).step_by(step) {
            routes.add(Route::new(*host, path, methods, Terms::default()).unwrap()).unwrap();
            // A look-up between two changes must leave no stale index.
            let _ = routes.find("example.com", "GET", "/");
        }
        for host in ["example.com", "a.example.com", "b.example.com", "c.b.example.com", "other"] {
            let is_named = |route: &Route| route.host().is_some_and(|own| host_matches(own, host));
            assert_eq!(routes.has_rule_for_host(host), routes.iter().any(is_named));
            for target in ["/", "/x", "/x/y", "/X/y/z", "/x/y/z/1", "/y/x", "/y/x;1", "/z"] {
                for method in ["GET", "POST"] {
                    let path = segments(target).unwrap();
                    let is_loose_match = |route: &Route| {
                        let start = path.iter().take(route.segments.len());
                        route.applies_to(host, method)
                            && start
                                .map(|one| normalize_segment(one))
                                .eq(route.segments.iter().map(|one| normalize_segment(one)))
                    };
                    let expected = (
                        routes.iter().position(is_loose_match),
                        routes.iter().position(|route| route.matches(host, method, &path)),
                    );
                    assert_eq!(
                        routes.first_matches(host, method, &path),
                        expected,
                        "{host}{target}"
                    );
                }
            }
        }
    }
}
