//! What `plugins.lock` says is checked, and not only believed.

use crate::support::Site;

/// Takes `lib` out of the lockfile, and the dependency on it too.
fn merge_badly(site: &Site) {
    let lockfile = site.read("db/plugins.lock");
    site.write("db/plugins.lock", lockfile.split("[[plugin.dependency]]").next().unwrap());
}

#[test]
fn a_dependency_lost_in_a_merge_is_noticed_and_brought_back() {
    for is_fresh in [false, true] {
        let site = Site::with_app_and_lib();
        let correct_lock = site.read("db/plugins.lock");
        merge_badly(&site);
        if is_fresh {
            for folder in ["db/app", "db/lib", "db/.plugindex"] {
                site.remove(folder);
            }
        } else {
            site.plugin("lib", "1.1.0").publish();
        }
        let error = site.refuses("sync --locked", "install::lock_outdated");
        assert_eq!(error.message, "plugins.lock is wrong about app@1.0.0: dependencies.plugins");

        site.ok("sync");
        assert_eq!(site.warnings(), ["install::lock_mended"]);
        assert_eq!(
            (site.read("db/plugins.lock"), site.installed()),
            (correct_lock, "app@1.0.0 lib@1.0.0".to_owned())
        );
    }
}

#[test]
fn every_field_of_a_locked_release_is_checked() {
    let site = Site::new();
    site.plugin("a", "1.0.0").python("'requests>=2'").publish();
    site.add_registry("main", "reg");
    site.ok("install a");
    let correct_lock = site.read("db/plugins.lock");
    for (old, new) in [("requests>=2", "evil"), (">=3.0.0", ">=2.0.0")] {
        site.edit("db/plugins.lock", old, new);
        site.refuses("sync --locked", "install::lock_outdated");
        site.ok("update");
        assert_eq!(site.read("db/plugins.lock"), correct_lock);
    }
}

#[test]
fn an_index_that_misdescribes_an_installed_release_does_not_reach_the_lockfile() {
    let site = Site::new();
    site.plugin("a", "1.0.0").python("'requests>=2'").publish();
    site.add_registry("main", "reg");
    site.ok("install a");
    site.edit("reg/index.json", "requests>=2", "evil");
    site.refuses("update", "registry::manifest_mismatch");
}
