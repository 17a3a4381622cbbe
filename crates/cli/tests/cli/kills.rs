//! Commands that are killed at random moments, or run out of disk, leave nothing broken.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::support::Sandbox;

const KILLS: usize = 200;

/// Starts commands, and kills each after a random delay. The seed is fixed.
pub(crate) struct Killer {
    random: fastrand::Rng,
    longest_delay: Duration,
    /// How many commands were killed before they could finish.
    pub(crate) kills: usize,
}

impl Killer {
    /// Times `run`, and returns a killer whose delays are spread over that long.
    pub(crate) fn timed_by(run: impl FnOnce()) -> Self {
        let start = Instant::now();
        run();
        Self { random: fastrand::Rng::with_seed(7), longest_delay: start.elapsed(), kills: 0 }
    }

    /// Starts a command, and kills it after a random delay. One that finishes first is not counted in `kills`.
    ///
    /// The delays adapt to the machine's load, so that about one command in ten finishes.
    pub(crate) fn kill(&mut self, here: &Sandbox, arguments: &str) {
        let mut child =
            here.command(arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(self.longest_delay.mul_f64(self.random.f64()));
        child.kill().unwrap();
        let status = child.wait().unwrap();
        assert!(
            status.success() || status.code().is_none() || cfg!(windows),
            "{arguments}: {status}"
        );
        self.kills += usize::from(!status.success());
        self.longest_delay = self.longest_delay.mul_f64(if status.success() { 0.85 } else { 1.02 });
    }
}

#[test]
fn a_killed_upgrade_leaves_each_plugin_wholly_old_or_wholly_new() {
    let here = Sandbox::new();
    let names = ["a", "b", "c"];
    let versions = ["1.0.0", "2.0.0"];
    let mut whole_versions = Vec::new();
    for version in versions {
        for name in names {
            let mut plugin = here.plugin(name, version);
            for number in 0..6 {
                plugin = plugin
                    .file(&format!("{version}/{number}"), version)
                    .file(&format!("f{number}"), version);
            }
            plugin.publish();
            here.write(&format!("src/{name}/mine.txt"), "the user's");
            whole_versions.push(here.files(&format!("src/{name}")));
        }
    }
    let install =
        |version: &str| format!("install a@{version} b@{version} c@{version} --index reg");
    here.ok(&install(versions[0]));
    for name in names {
        here.write(&format!("db/{name}/mine.txt"), "the user's");
    }

    let mut killer = Killer::timed_by(|| drop(here.ok(&install(versions[1]))));
    for round in 0.. {
        let current = versions
            .iter()
            .position(|version| here.read("db/a/manifest.toml").contains(version))
            .unwrap();
        killer.kill(&here, &install(versions[1 - current]));
        assert!(
            names.iter().all(|name| whole_versions.contains(&here.files(&format!("db/{name}")))),
            "round {round}"
        );
        // Some rounds go straight on, so that recovery is killed too.
        if round % 3 != 0 || killer.kills >= KILLS {
            here.ok("sync");
            assert_eq!(here.ok("verify")["added"].as_array().unwrap().len(), 3);
            assert_eq!(here.file_names("db/.plugindex").len(), 3);
        }
        if killer.kills >= KILLS {
            break;
        }
    }
}

#[test]
fn a_killed_publisher_never_shows_a_broken_registry() {
    kill_publishers("", "");
}

#[test]
fn a_killed_publisher_never_shows_a_broken_signed_registry() {
    kill_publishers(" --sign-key key", " --key key.pub");
}

/// Kills publishers while a reader keeps updating, and then audits the registry.
///
/// `signing` is added to the publisher's arguments, and `pinning` to the reader's.
fn kill_publishers(signing: &str, pinning: &str) {
    struct SetOnDrop<'a>(&'a AtomicBool);

    impl Drop for SetOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::SeqCst);
        }
    }

    let here = Sandbox::new();
    here.ok("keygen --out key");
    let publish = format!("publish src --registry reg{signing}");
    here.plugin("a", "1.0.0");
    let mut killer = Killer::timed_by(|| drop(here.ok(&publish)));
    here.ok(&format!("registry add main reg{pinning}"));
    here.ok("install a");

    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::SeqCst) {
                here.ok("update");
            }
        });
        let _stop_reader = SetOnDrop(&is_done);
        let mut round = 0;
        while killer.kills < KILLS {
            // A version is tried again with other files until it is in.
            let minor = here.read("reg/index.json").matches("\"hash\"").count();
            here.plugin("a", &format!("1.{minor}.0")).file("round", round.to_string());
            killer.kill(&here, &publish);
            round += 1;
        }
    });
    assert!(
        here.ok(&format!("check --index reg --artifacts{pinning}"))["entries"].as_u64() > Some(2)
    );
}

/// A cap on the size of files fails writes as a full disk does.
#[cfg(unix)]
#[test]
fn a_write_that_fails_midway_changes_nothing() {
    let here = Sandbox::new();
    here.plugin("a", "1.0.0").publish();
    here.ok("install a --index reg");
    let mut random = fastrand::Rng::with_seed(7);
    here.plugin("a", "2.0.0")
        .file("model.bin", (0..300_000).map(|_| random.u8(..)).collect::<Vec<_>>());

    for (arguments, folder) in [("publish src --registry reg", "reg"), ("update", "db")] {
        let before = here.files(folder);
        let script = format!("trap '' XFSZ; ulimit -f 100; exec \"$0\" {arguments}");
        let ran = crate::support::Ran::from(
            here.program("/bin/sh").args(["-c", &script, crate::support::BINARY]).output().unwrap(),
        );
        assert_eq!(
            (ran.exit, &ran.json()["error"]["hint"]),
            (Some(1), &"free some space, and run the command again".into())
        );
        assert_eq!(here.files(folder), before);
        here.ok(arguments);
    }
}
