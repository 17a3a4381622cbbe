//! The built program, run as users run it. One test binary keeps the build short.
#![allow(clippy::unwrap_used)]

mod arguments;
mod buckets;
mod buildpacks;
mod deploy;
mod docs;
mod doze;
mod faults;
mod host;
mod http;
mod install;
mod kills;
mod layout;
mod limits;
mod mirror;
mod oci;
mod project;
mod publish;
mod released;
mod requirements;
mod serve;
mod signing;
mod support;
mod team;
mod user_input;

#[test]
fn conformance_cases_pass() {
    let program = env!("CARGO_BIN_EXE_influxdb3-plugin");
    let summary = xtask::conformance::run(program.as_ref(), false).unwrap();
    assert!(summary.failures.is_empty() && summary.passed > 0, "{summary}");
}
