//! Merging Python requirements and checking `requirements.lock`, which need no Python.

use plugindex_base::Diagnose;
use plugindex_testing::code;

use crate::support::Site;

impl Site {
    /// Installs the plugins `a` and `b` with these Python requirements, each written as the items of a TOML list.
    pub(crate) fn requiring(a: &str, b: &str) -> Self {
        let site = Self::new();
        site.plugin("a", "1.0.0").python(a).publish();
        site.plugin("b", "1.0.0").python(b).publish();
        site.add_registry("main", "reg");
        site.ok("install a b");
        site
    }

    /// Replaces the constraints in `plugins.toml`.
    fn constrain(&self, constraints: &str) {
        let config = self.read("db/plugins.toml");
        let rest = config.split("[python]").next().unwrap();
        self.write("db/plugins.toml", format!("{rest}[python]\nconstraints = [{constraints}]\n"));
    }

    /// The merged requirements, or the error's message.
    fn requirements(&self) -> String {
        self.installer()
            .requirements()
            .map_or_else(|error| error.to_string(), |lines| lines.join(" | "))
    }

    /// Why the lock does not fit, or `fits`.
    fn lock_verdict(&self) -> String {
        let reason = |error: plugindex_installer::Error| {
            error.to_string().rsplit(": ").next().unwrap().to_owned()
        };
        self.installer().needs_packages().map_or_else(reason, |_| "fits".to_owned())
    }
}

const LOCK: &str = "# version: 1\n# python: 3.13\n# requires: x[fast]>=1\n# requires: w; os_name == 'nt'\n\
    deep==2.0 \\\n    --hash=sha256:aa \\\n    --hash=sha256:bb\nx==1.5 --hash=sha256:cc\n";
const LOCKED: &str = r#""x[fast]>=1", "w; os_name == 'nt'""#;

#[test]
fn requirements_are_merged_by_package_with_their_constraints() {
    let site = Site::requiring(
        r#""Foo_Bar[x]>=1", "six", "old<1; python_version < '3.9'""#,
        r#""foo-bar[y]<3,>=1", "six", "old>2""#,
    );
    site.constrain(r#""six<2", "indirect<1""#);
    assert_eq!(
        site.requirements(),
        "foo-bar[x,y]>=1,<3 | old>2 | old<1; python_version < '3.9' | six<2"
    );
}

#[test]
fn a_conflict_names_its_plugins_and_constraints() {
    for (a, b, constraint, expected) in [
        ("'pandas<2'", "'Pandas~=2.1'", "", "a needs pandas<2, but b needs Pandas~=2.1"),
        ("'x>=1', 'x<=1'", "'x!=1'", "", "a needs x>=1, but a needs x<=1, but b needs x!=1"),
        ("'x==1.0+cpu'", "'x==1.0+gpu'", "", "a needs x==1.0+cpu, but b needs x==1.0+gpu"),
        ("'x>=2'", "", "'x<2'", "a needs x>=2, but plugins.toml has the constraint x<2"),
        (
            "'x<1'",
            r#""x>2; python_version > '3.9'""#,
            "",
            "a needs x<1, but b needs x>2; python_version > '3.9'",
        ),
    ] {
        let site = Site::requiring(a, b);
        site.constrain(constraint);
        assert_eq!(
            site.requirements(),
            format!("the plugins' Python requirements cannot all hold: {expected}")
        );
    }
}

#[test]
fn what_pip_may_accept_is_no_conflict() {
    for (a, b) in [
        ("x==1.0", "x==1.0+cpu"),
        ("x<=1.0", "x==1.0+cpu"),
        ("x==1.0", "x===1.0+cpu"),
        ("x==1.0.*", "x==1.0rc1"),
        ("x==1.0", "x!=1.0+cpu"),
        ("x<1", "x>2; sys_platform == 'win32'"),
        ("x @ https://example.com/x.whl", "x @ https://example.com/x.whl#sha256=aa"),
    ] {
        assert_eq!(
            code(Site::requiring(&format!("{a:?}"), &format!("{b:?}")).installer().requirements()),
            "ok",
            "{a} {b}"
        );
    }
}

#[test]
fn a_requirement_that_pip_could_read_as_an_option_or_a_variable_is_refused() {
    for hostile in [r#""x; os_name != ' --pre'""#, r#""x @ https://127.0.0.1/${TOKEN}""#] {
        assert_eq!(
            code(Site::requiring(hostile, "").installer().requirements()),
            "requirements::unsafe"
        );
    }
}

#[test]
fn an_unsafe_or_malformed_constraint_is_refused_without_showing_its_password() {
    let site = Site::requiring("", "");
    for constraint in [
        "'--index-url x'",
        "'x[extra]<1'",
        "'x @ https://me:hunter2@example.com/x.whl'",
        "'x<'",
        "'foo[bar-]'",
    ] {
        site.constrain(constraint);
        let error = site.installer().requirements().unwrap_err().diagnose();
        assert!(
            error.code == "install::malformed_file" && !format!("{error:?}").contains("hunter2"),
            "{error:?}"
        );
    }
}

#[test]
fn a_lock_fits_for_as_long_as_its_pins_are_just_what_is_needed() {
    for (b, constraint, expected) in [
        ("", "", "fits"),
        ("'x>=1.2', 'deep'", "'deep<3', 'absent<1'", "fits"),
        (r#""old; python_version < '3.9'""#, "", "fits"),
        ("'x>=2'", "", "b needs x>=2, and it has x==1.5"),
        ("", "'deep<2'", "plugins.toml has the constraint deep<2, and it has deep==2.0"),
        ("'new'", "", "b needs new, which it lacks"),
        ("'x[more]'", "", "b needs x[more], which it lacks"),
        ("'deep[more]'", "", "b needs deep[more], which it lacks"),
    ] {
        let site = Site::requiring(LOCKED, b);
        site.write("db/requirements.lock", format!("\u{feff}{}", LOCK.replace('\n', "\r\n")));
        site.constrain(constraint);
        assert_eq!(site.lock_verdict(), expected);
    }
}

#[test]
fn a_lock_with_a_missing_pin_another_python_or_a_dropped_requirement_is_outdated() {
    let site = Site::requiring(LOCKED, "");
    for (old, new, expected) in [
        ("x==1.5 --hash=sha256:cc", "", "a needs x[fast]>=1, which it lacks"),
        ("3.13", "3.12", "it is for Python 3.12, and the database has 3.13"),
        ("# requires: w", "# requires: gone\n# requires: w", "no plugin needs gone any more"),
    ] {
        site.write("db/requirements.lock", LOCK.replace(old, new));
        assert_eq!(site.lock_verdict(), expected);
    }
}

#[test]
fn a_run_says_when_it_has_outdated_the_lock() {
    let site = Site::requiring(LOCKED, "");
    site.write("db/requirements.lock", LOCK);
    site.plugin("b", "1.1.0").python("'x>=1.2'").publish();
    site.plugin("c", "1.0.0").python("'new'").publish();
    let outdates = |command| {
        site.ok(command);
        site.warnings().contains(&"requirements::lock_outdated")
    };
    assert_eq!(
        ["update b", "install c", "remove c", "remove a"].map(outdates),
        [false, true, false, true]
    );
}

#[test]
fn a_damaged_comment_in_the_lock_is_named() {
    let site = Site::requiring(LOCKED, "");
    for (text, key) in [
        (LOCK.replace("python: 3.13", "python: three"), "python"),
        (format!("{LOCK}# requires: x<\n"), "requires"),
        (format!("{LOCK}# constraint: x<\n"), "constraint"),
    ] {
        site.write("db/requirements.lock", text);
        let error = site.installer().needs_packages().unwrap_err().diagnose();
        assert_eq!(error.code, "install::malformed_file");
        assert!(error.message.contains(&format!("`# {key}:`")), "{error}");
    }
}

#[test]
fn a_lock_that_is_damaged_or_not_ours_is_refused_and_kept() {
    let site = Site::requiring(LOCKED, "");
    for (text, expected) in [
        (LOCK.replace("x==1.5", "x>=1.5"), "install::malformed_file"),
        (LOCK.replace(" --hash=sha256:cc", ""), "install::malformed_file"),
        (format!("{LOCK}--index-url https://me:hunter2@example.com\n"), "install::malformed_file"),
        (format!("{LOCK}<<<<<<< ours\n"), "install::malformed_file"),
        ("requests==2.0\n".to_owned(), "install::malformed_file"),
        (LOCK.replace("version: 1", "version: 2"), "install::newer_format"),
    ] {
        site.write("db/requirements.lock", &text);
        let error = site.installer().lock_packages(None, false).unwrap_err().diagnose();
        assert_eq!((error.code, site.read("db/requirements.lock")), (expected, text));
        assert!(!format!("{error:?}").contains("hunter2"));
    }
}
