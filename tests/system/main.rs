//! The services as separate processes, against `oidc-provider`, Redis, nginx and Chromium.
//!
//! As each test ends, `Stack` also checks that no token, code or secret reached a log, a page
//! or Redis unsealed, and that no refresh token was spent twice.

#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

mod admission;
mod admission_cache;
mod app_headers;
mod app_paths;
mod audit;
mod backchannel_logout;
mod bounds;
mod browser;
mod callback;
mod callers;
mod client_assertions;
mod client_secrets;
mod cookie_settings;
mod cookies;
mod development;
mod directories;
mod doctor;
mod endpoints;
mod grpc;
mod guard_rules;
mod hand_off;
mod http2;
mod identity_tokens;
mod installed;
mod kubernetes;
mod lifetimes;
mod login;
mod logout;
mod logs;
mod machines;
mod messages;
mod mutual_tls;
mod outages;
mod overload;
mod pages;
mod peers;
mod profiles;
mod provider_faults;
mod provider_outages;
mod provider_shapes;
mod races;
mod redis_commands;
mod redis_topologies;
mod refresh;
mod reloading;
mod resource_metadata;
mod reverse_proxy;
mod rotation;
mod secrets_ensure;
mod sessions_admin;
mod several_providers;
#[path = "../support/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the load tests use the rest")]
mod support;
mod traces;
mod upstreams;
mod ways_back;
mod websockets;
