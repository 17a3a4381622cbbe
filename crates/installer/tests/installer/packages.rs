//! Deploys that are interrupted while pip changes the server's environment.

use plugindex_testing::failure;
use plugindex_transport::Event;
use serde_json::json;

use crate::lab::{BOTH_WAYS, Lab};

/// Returns a lab whose server has `tiny` 1.0, and whose project has moved on to a plugin that needs 2.0.
fn lab_before_upgrade(servers_dir: &str, flags: &str) -> Option<Lab> {
    let lab = Lab::with_pip(servers_dir)?;
    for version in ["1.0", "2.0"] {
        lab.wheel("tiny", version, "", &[]);
        let wheel = lab.path(&format!("wheels/tiny-{version}-py3-none-any.whl"));
        lab.plugin("needy", &format!("{version}.0"))
            .python(&format!("'tiny @ file://{}'", wheel.display()))
            .publish();
    }
    lab.ok("install needy@1.0.0");
    lab.declare("t", "needy all_tables");
    lab.deploy_from("db", flags).unwrap();
    lab.want("needy", "2");
    Some(lab)
}

#[test]
fn a_cancelled_deploy_lets_pip_finish_and_names_the_package() {
    for (servers_dir, flags) in BOTH_WAYS {
        let Some(mut lab) = lab_before_upgrade(servers_dir, flags) else { return };
        // Our own pip is under way at its first line, and the server's at the request that starts it.
        let cancellation = lab.observed.client.config().cancellation.clone();
        let for_proxy = cancellation.clone();
        lab.site.observed.client = lab.observed.client.clone().with_observer(move |event| {
            if matches!(event, Event::Output(_)) {
                cancellation.cancel();
            }
        });
        let _proxy = lab.behind(move |request, forward| {
            if request.text().contains(r#"\"job\":\"install\""#) {
                for_proxy.cancel();
            }
            forward()
        });
        let error = failure(lab.deploy_from("db", flags), "transport::cancelled");
        let expected = json!(["the package tiny, which was 1.0 and is 2.0"]);
        assert_eq!(error.details["left"], expected, "{flags}");
    }
}

#[test]
fn what_a_killed_pip_had_set_aside_does_not_count_as_installed() {
    let Some(lab) = lab_before_upgrade("db", "") else { return };
    lab.want("needy", "1");
    // pip renames the old version like this before it installs the new one.
    let site_packages = "db/.venv/lib/python3.13/site-packages";
    for (name, aside) in [("tiny.py", "~iny.py"), ("tiny-1.0.dist-info", "~iny-1.0.dist-info")] {
        lab.rename(&format!("{site_packages}/{name}"), &format!("{site_packages}/{aside}"));
    }
    assert_eq!(lab.status(), "t Different! packages");
    assert_eq!(lab.deploy_from("db", "").unwrap().packages.len(), 1);
    assert_eq!(lab.status(), "t Running");
}
