//! Colleagues with clones of one repository: what is live, protected targets, and a forgotten target.

use std::process::Command;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_installer::{Environment, Installer, Live, Request};
use plugindex_testing::{Folder, Influxdb, code, codes, has_tools, now, succeed};
use serde_json::json;

use crate::support::Site;
use crate::team::Team;

const STAGING: &str =
    "[targets.staging]\ndatabases.lab = 'other'\ntriggers.web.spec = 'request:staging'";
const PROTECTED: &str = "[targets.production]\nprotected = true";

/// Runs git in a folder, and returns what it prints. The arguments are split at spaces.
fn git(folder: &Folder, path: &str, arguments: &str) -> String {
    let mut command = Command::new("git");
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").arg("-C").arg(folder.path(path));
    command.args(["-c", "user.name=Test", "-c", "user.email=test@example.com"]);
    succeed(command.args(arguments.split(' '))).trim().to_owned()
}

impl Team {
    /// Yields teams as [`both_ways`](Self::both_ways) does, with these lines in `plugins.toml` and all committed.
    fn in_git(lines: &str) -> impl Iterator<Item = Self> {
        Self::both_ways()
            .filter(|_| has_tools(&["git"]))
            .inspect(move |team| team.start_repository(lines))
    }

    fn start_repository(&self, lines: &str) {
        self.declare(lines);
        self.project_only("repo").sync().unwrap();
        git(self, "repo", "init --quiet");
        self.commit("repo");
    }

    /// Returns an installer that has no plugin directory.
    fn project_only(&self, project: &str) -> Installer {
        Installer::for_project(&self.path(project), None, &self.observed.client, now()).unwrap()
    }

    /// Returns an installer for `repo` that works in the server's plugin directory, even if the team uploads.
    fn on_servers_disk(&self) -> Installer {
        Installer::for_project(
            &self.path("repo"),
            Some(&self.path("server")),
            &self.observed.client,
            now(),
        )
        .unwrap()
    }

    /// Commits everything in a clone, and returns the commit's hash.
    fn commit(&self, clone: &str) -> String {
        git(self, clone, "add --all");
        git(self, clone, "commit --quiet --allow-empty --message=change");
        git(self, clone, "rev-parse HEAD")
    }

    /// Commits this version of `app` in `repo`, deploys it, and returns the commit's hash.
    fn release(&self, version: u32, flags: &str) -> String {
        self.write_app(version, "");
        let commit = self.commit("repo");
        self.deploy(flags);
        commit
    }

    fn live(&self, flags: &str) -> Live {
        self.installer_of("repo", flags).status(&self.database()).unwrap().remove(0).live.unwrap()
    }

    /// Checks that a dry run and a deploy from this clone fail with the `expected` code, and change nothing.
    #[track_caller]
    fn refuses_from(&self, clone: &str, flags: &str, expected: &str) -> Diagnostic {
        let state = || {
            let mut files = self.on_server();
            files.remove(".plugindex/deploy.py");
            (files, self.database().triggers().unwrap())
        };
        let before = state();
        assert_eq!(code(self.deploy_from(clone, &format!("dry {flags}"))), expected);
        let error = self.deploy_from(clone, flags).unwrap_err().diagnose();
        assert_eq!(error.code, expected, "{error:?}");
        assert!(state() == before);
        error
    }
}

#[test]
fn status_says_what_is_live_and_a_stale_clone_is_warned() {
    for team in Team::in_git("") {
        let first = team.release(1, "");
        git(&team, "", "clone --quiet repo stale");
        let live = team.live("");
        assert_eq!((live.commit.as_ref(), live.has_uncommitted_changes), (Some(&first), false));
        assert!(live.is_finished && !live.is_protected);
        team.deploy("");
        assert_eq!(team.live(""), live);

        team.write_app(2, "");
        team.deploy("");
        assert!(team.live("").has_uncommitted_changes);
        let fix = team.commit("repo");
        assert_eq!(team.deploy(""), "");
        assert_eq!(
            (team.live("").commit, team.live("").has_uncommitted_changes),
            (Some(fix.clone()), false)
        );

        team.installer_of("stale", "").status(&team.database()).unwrap();
        assert_eq!(team.warnings(), ["deploy::goes_back"]);
        team.deploy_from("stale", "").unwrap();
        let warnings = team.observed.take_warnings();
        assert_eq!(codes(&warnings), ["deploy::goes_back"]);
        assert!(
            [&first, &fix].iter().all(|hash| warnings[0].message.contains(&hash[..7])),
            "{warnings:?}"
        );
        assert_eq!((team.call("web"), team.live("").commit), (json!([1, null]), Some(first)));
    }
}

#[test]
fn replacing_a_colleagues_uncommitted_changes_is_said() {
    let Some(team) = Team::in_git("").next() else { return };
    git(&team, "", "clone --quiet repo mate");
    team.write_app(2, "");
    team.deploy("");
    // A CI system names the user, whatever git says.
    let record = "server/.plugindex/deployed.json";
    let mut stored: serde_json::Value = serde_json::from_str(&team.read(record)).unwrap();
    stored["deploys"][0]["by"] = json!("a colleague");
    team.write(record, stored.to_string());
    team.deploy_from("mate", "").unwrap();
    assert_eq!(team.warnings(), ["deploy::replaces_uncommitted"]);
}

#[test]
fn a_protected_target_takes_only_what_is_committed() {
    for team in Team::in_git(&format!("args.config_file_path = 'own.toml'\n{PROTECTED}")) {
        team.write("repo/own.toml", "a = 1");
        team.write("repo/src/app/helper.py", "");
        team.write("repo/.gitignore", "local.*\n");
        team.release(1, "@production");
        assert_eq!(team.warnings(), ["install::format_raised"]);
        assert!(team.live("@production").is_protected);

        let slips: [(&str, &dyn Fn()); 9] = [
            ("src/app/__init__.py", &|| team.write_app(2, "")),
            ("src/app/new.py", &|| team.write("repo/src/app/new.py", "")),
            ("src/app/local.py", &|| team.write("repo/src/app/local.py", "")),
            ("src/app/helper.py", &|| team.remove("repo/src/app/helper.py")),
            ("own.toml", &|| team.write("repo/own.toml", "a = 2")),
            ("own.toml", &|| team.remove("repo/own.toml")),
            ("plugins.toml", &|| team.edit("repo/plugins.toml", "request:web", "request:new")),
            ("plugins.toml", &|| team.edit("repo/plugins.toml", "protected = true", "")),
            ("own.toml", &|| {
                team.write("repo/own.toml", "a = 2");
                git(&team, "repo", "add own.toml");
            }),
        ];
        for (file, slip) in slips {
            slip();
            let error = team.refuses_from("repo", "@production", "deploy::uncommitted");
            assert_eq!(error.details["files"], json!([file]));
            git(&team, "repo", "reset --quiet --hard");
            git(&team, "repo", "clean --quiet --force -x");
        }

        // What is not sent may differ.
        team.write("repo/notes.txt", "");
        team.write_app(2, "");
        git(&team, "repo", "commit --quiet --all --message=fix");
        team.deploy("@production");
        assert_eq!(team.call("web"), json!([2, "a = 1"]));

        team.edit("repo/src/app/manifest.toml", "\"1.0.0\"", "\"1.1.0\"");
        team.commit("repo");
        let error = team.refuses_from("repo", "@production", "deploy::uncommitted");
        assert_eq!(error.details["files"], json!(["plugins.lock"]));
        team.project_only("repo").sync().unwrap();
        team.commit("repo");
        git(&team, "repo", "update-index --assume-unchanged own.toml");
        team.write("repo/own.toml", "a = 2");
        team.refuses_from("repo", "@production", "deploy::uncommitted");
    }
}

#[test]
fn a_protected_target_only_goes_forwards() {
    for team in Team::in_git("[targets.production]") {
        team.release(1, "@production");
        git(&team, "", "clone --quiet repo unaware");
        team.declare(PROTECTED);
        team.release(2, "@production");
        git(&team, "", "clone --quiet repo stale");
        let fix = team.release(3, "@production");

        for clone in ["unaware", "stale"] {
            let error = team.refuses_from(clone, "@production", "deploy::goes_back");
            assert_eq!(error.details["live_commit"], json!(fix));
        }
        git(&team, "stale", "fetch --quiet");
        team.commit("stale");
        team.refuses_from("stale", "@production", "deploy::goes_back");
        team.copy("repo", "export");
        team.remove("export/.git");
        team.refuses_from("export", "@production", "deploy::goes_back");
        team.write("export/.git/HEAD", "damaged");
        team.refuses_from("export", "@production", "deploy::git_failed");

        git(&team, "repo", "revert --no-edit HEAD");
        git(
            &team,
            "",
            &format!("clone --quiet --depth=1 file://{} shallow", team.path("repo").display()),
        );
        let error = team.refuses_from("shallow", "@production", "deploy::shallow_clone");
        assert!(error.hint.unwrap().contains("git fetch --unshallow"));
        git(&team, "shallow", "fetch --quiet --unshallow");
        team.deploy_from("shallow", "@production").unwrap();
        assert_eq!(team.call("web"), json!([2, null]));

        // History is rewritten, and a commit says so.
        let live = git(&team, "repo", "rev-parse HEAD");
        git(&team, "repo", "commit --quiet --amend --message=reworded");
        team.refuses_from("repo", "@production", "deploy::goes_back");
        team.write("message", format!("Replaces live commit {live}"));
        git(&team, "repo", "commit --quiet --allow-empty --file=../message");
        team.deploy("@production");

        // A commit may lift the protection.
        team.declare("[targets.production]");
        team.release(4, "@production");
        team.deploy_from("unaware", "@production").unwrap();
    }
}

#[test]
fn nothing_else_changes_what_a_protected_target_runs() {
    let configs = "triggers.web.args.config_file_path";
    let targets = format!(
        "{PROTECTED}\n{configs} = 'app/live.toml'\n{STAGING}\n{configs} = 'app/staging.toml'"
    );
    for team in Team::in_git(&targets) {
        team.write("repo/app/live.toml", "a = 1");
        team.write("repo/app/staging.toml", "a = 1");
        team.deploy("@staging");
        team.release(1, "@production");
        team.write("repo/app/staging.toml", "a = 2");
        team.deploy("@staging");

        team.write_app(2, "");
        let error = team.refuses_from("repo", "@staging", "deploy::protected");
        assert!(error.message.contains("app/__init__.py") && error.message.contains("production"));
        team.copy("repo", "theirs");
        team.write(
            "theirs/plugins.toml",
            team.read("repo/plugins.toml").replace("'ours'", "'theirs'"),
        );
        team.refuses_from("theirs", "@staging", "deploy::protected");
        assert_eq!(code(team.on_servers_disk().sync()), "deploy::protected");
        assert_eq!(code(team.on_servers_disk().force(true).sync()), "deploy::protected");
        team.write_app(1, "");
        team.edit("repo/plugins.toml", "'app/staging.toml'", "'app/live.toml'");
        team.write("repo/app/live.toml", "a = 3");
        team.refuses_from("repo", "@staging", "deploy::protected");
        assert_eq!(team.call("web"), json!([1, "a = 1"]));

        git(&team, "repo", "reset --quiet --hard");
        team.release(2, "@production");
        assert_eq!([&team.call("web")[0], &team.call("staging")[0]], [2, 2]);
    }
}

#[test]
fn a_config_file_that_only_the_server_has_is_protected_too() {
    let lines = format!("args.config_file_path = 'secrets.toml'\n{PROTECTED}\n{STAGING}");
    for team in Team::in_git(&lines) {
        team.write("server/secrets.toml", "key = 1");
        team.deploy("@production");
        team.write("repo/secrets.toml", "key = 2");
        assert!(team.deploy_from("repo", "@staging").is_err());
        assert_eq!(team.call("web"), json!([1, "key = 1"]));
    }
}

#[test]
fn a_repair_of_a_protected_plugin_is_allowed() {
    let Some(team) = Team::in_git(PROTECTED).next() else { return };
    team.deploy("@production");
    team.write("server/app/__init__.py", "");
    team.installer_of("repo", "").force(true).sync().unwrap();
    assert_eq!(team.read("server/app/__init__.py"), team.read("repo/src/app/__init__.py"));
}

#[test]
fn two_protected_targets_may_share_a_plugin() {
    let Some(team) = Team::in_git(&format!("{PROTECTED}\n{STAGING}\nprotected = true")).next()
    else {
        return;
    };
    team.deploy("@staging");
    team.deploy("@production");
    git(&team, "", "clone --quiet repo stale");
    team.release(2, "@production");
    team.refuses_from("stale", "@staging", "deploy::protected");
    team.release(3, "@staging");
}

#[test]
fn no_other_target_replaces_a_protected_targets_package() {
    let Some(team) = Team::new(true, Influxdb::with_pip).filter(|_| has_tools(&["git"])) else {
        return;
    };
    team.wheel("tiny", "1.0", "", &[]);
    team.edit("repo/src/app/manifest.toml", "[dependencies]", "[dependencies]\npython = ['tiny']");
    team.start_repository(&format!("{PROTECTED}\n{STAGING}"));
    team.deploy("@production");
    team.wheel("tiny", "2.0", "", &[]);
    team.declare(&format!("{PROTECTED}\n{STAGING}\n[python]\nconstraints = ['tiny>=2']"));
    assert!(
        team.refuses_from("repo", "@staging", "deploy::protected")
            .message
            .contains("the package tiny")
    );
    let environment = Environment::at(&team.path("server/.venv")).unwrap();
    let offline = team.observed.client.reconfigured(|config| config.offline = true);
    let installer =
        Installer::for_project(&team.path("repo"), Some(&team.path("server")), &offline, now())
            .unwrap();
    assert_eq!(code(installer.install_packages(&environment)), "deploy::protected");
}

#[test]
fn a_protected_target_needs_a_name_and_says_what_it_cannot_check_outside_git() {
    let Some(team) = Team::uploading() else { return };
    team.declare(PROTECTED);
    team.edit("repo/plugins.toml", "project = 'ours'", "");
    team.refuses_from("repo", "@production", "project::unnamed");
    team.declare(PROTECTED);
    team.deploy("@production");
    assert_eq!(team.warnings(), ["install::format_raised", "deploy::not_in_git"]);
    assert_eq!(team.live("@production").commit, None);
    assert!(team.read("server/.plugindex/deployed.json").starts_with(r#"{"version":2,"#));
}

#[test]
fn a_forgotten_target_is_named() {
    for team in Team::both_ways() {
        team.declare(&format!("[targets.first]\nprotected = true\nhost = '{}'", team.host));
        assert_eq!(
            team.refuses_from("repo", "", "deploy::other_target").details["targets"],
            json!(["first"])
        );
        team.declare(STAGING);
        team.deploy("@staging");
        assert!(team.read("server/.plugindex/deployed.json").starts_with(r#"{"version":1,"#));
        team.write_app(2, "");
        let error = team.refuses_from("repo", "", "deploy::other_target");
        assert!(error.hint.unwrap().contains("--target staging"));
        team.status();
        assert_eq!(team.warnings(), ["deploy::other_target"]);
    }
}

#[test]
fn a_project_that_also_deploys_without_a_target_may_go_on() {
    let Some(team) = Team::uploading() else { return };
    team.declare(STAGING);
    team.deploy("");
    team.deploy("@staging");
    team.declare(&format!("args.a = 1\n{STAGING}"));
    assert_eq!(team.deploy(""), "replace web (args.a)");
}

#[test]
fn a_target_leaves_a_trigger_out_with_its_secret_and_its_database() {
    let Some(team) = Team::uploading() else { return };
    let demo = "[triggers.demo]\nplugin = 'app'\nspec = 'request:demo'";
    team.declare(&format!("{demo}\ndatabase = 'lab'\n[targets.live]"));
    team.deploy("@live");
    team.declare(&format!("{demo}\ndatabase = 'lab'\n[targets.live]\ntriggers.demo = false"));
    let imported = team.installer_of("repo", "@live").import_triggers(&team.database()).unwrap();
    assert!(imported.triggers.is_empty());

    let needy = "database = 'absent'\nargs.key = { env = 'PLUGINDEX_TEST_UNSET' }";
    team.declare(&format!("{demo}\n{needy}\n[targets.live]\ntriggers.demo = false"));
    assert_eq!(team.deploy("@live prune"), "delete demo");
    team.edit("repo/plugins.toml", "= false", "= true");
    assert_eq!(code(team.project_only("repo").list()), "install::malformed_file");
}

#[test]
fn an_edit_raises_the_version_of_a_file_with_new_keys_and_says_so() {
    let site = Site::new();
    site.plugin("a", "1.0.0").publish();
    for (keys, version, warnings) in [
        ("upload = true", 3, vec![]),
        ("protected = true", 4, vec!["install::format_raised"]),
        ("triggers.demo = false", 4, vec!["install::format_raised"]),
    ] {
        site.write("db/plugins.toml", format!("version = 3\n[targets.live]\n{keys}\n"));
        site.add_registry("main", "reg");
        assert!(site.read("db/plugins.toml").starts_with(&format!("version = {version}\n")));
        assert_eq!(site.warnings(), warnings);
    }
}

#[test]
fn a_new_project_has_the_same_name_in_every_clone_and_another_elsewhere() {
    if !has_tools(&["git"]) {
        return;
    }
    let site = Site::new();
    site.plugin("a", "1.0.0");
    let name_in = |folder: &str| {
        site.write(&format!("{folder}/plugins.toml"), "version = 1");
        let installer =
            Installer::for_project(&site.path(folder), None, &site.observed.client, now()).unwrap();
        installer.run(&Request::install_with_folders(&[], None, [site.path("src/a")])).unwrap();
        let text = site.read(&format!("{folder}/plugins.toml"));
        text.lines().find_map(|line| line.strip_prefix("project = ")).unwrap().to_owned()
    };
    let clone_of = |folder: &str, url: &str| {
        git(&site, "", &format!("init --quiet {folder}"));
        git(&site, folder, &format!("remote add origin {url}"));
        name_in(folder)
    };
    let name = clone_of("one", "https://job:token1@example.com/team/alerts.git");
    assert!(name.starts_with("\"alerts-"), "{name}");
    assert_eq!(clone_of("two", "https://job:token2@example.com/team/alerts"), name);
    assert_eq!(clone_of("three", "git@example.com:team/alerts.git"), name);
    assert_eq!(clone_of("four", "ssh://git@example.com:2222/team/alerts.git"), name);
    assert_eq!(name_in("one/inner"), name_in("two/inner"));
    assert_eq!(name_in("plain"), name_in("plain"));

    git(&site, "", "init --quiet local");
    git(&site, "local", "commit --quiet --allow-empty --message=first");
    let local = name_in("local");
    site.rename("local", "moved");
    assert_eq!(name_in("moved"), local);

    let others =
        [name, clone_of("five", "https://example.com/other/alerts"), name_in("one/inner"), local];
    let plain = ["plain", "elsewhere/plain"].map(name_in);
    assert_eq!(std::collections::BTreeSet::from_iter(others.iter().chain(&plain)).len(), 6);
}
