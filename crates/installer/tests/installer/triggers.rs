//! Declaring triggers, which needs no server.

use plugindex_base::Diagnose;
use plugindex_database::{LoggedErrors, Nodes};
use plugindex_installer::{ArgumentValue, TriggerConfig, Variable};
use plugindex_testing::code;

use crate::support::Site;

/// The entry point of `alarm`: just a docstring that declares its arguments.
const ALARM: &str = r#""""{"scheduled_args_config": [
    {"name": "window", "example": "5 min", "required": true},
    {"name": "fields", "example": "a,b", "required": true},
    {"name": "api_token", "example": "YOURS", "required": true},
    {"name": "config_file_path"}, {"name": "offset"}],
"http_args_config": [{"name": "body", "required": true}]}""""#;

/// Creates a site with three published plugins. `alarm` declares arguments and needs `bell`, whose README shows its
/// request path. `plain` declares nothing.
fn site() -> Site {
    let site = Site::new();
    let readme = "```\ninfluxdb3 create trigger --path other.py --trigger-spec request:other o\n\
                  influxdb3 create trigger --path bell/main.py \\\n --trigger-spec \"request:ring\" b\n```";
    site.plugin("bell", "1.0.0")
        .edit("process_writes", "process_request")
        .file("README.md", readme)
        .publish();
    site.plugin("alarm", "1.0.0")
        .edit("\"process_writes\"", "\"process_scheduled_call\", \"process_request\"")
        .file("main.py", ALARM)
        .file("README.md", "`--trigger-spec every:<TIME>` or `--trigger-spec='cron:0 0 6 * * *'`")
        .needs(&site.index_url(), "bell", "^1")
        .publish();
    site.plugin("plain", "1.0.0").publish();
    site.add_registry("main", "reg");
    site
}

/// Parses `PLUGIN SPEC KEY=VALUE…` into a trigger in the database `lab`. A value that starts with `$` is a variable.
pub(crate) fn trigger(text: &str) -> TriggerConfig {
    let words: Vec<_> = text.split(' ').collect();
    let mut trigger =
        TriggerConfig::new(words[0].parse().unwrap(), "lab", words[1].parse().unwrap());
    for (key, value) in words[2..].iter().filter_map(|word| word.split_once('=')) {
        let value = match value.strip_prefix('$') {
            Some(name) => ArgumentValue::Env(name.to_owned().try_into().unwrap()),
            None => ArgumentValue::Text(value.to_owned()),
        };
        trigger.args.insert(key.to_owned(), value);
    }
    trigger
}

#[test]
fn the_printed_commands_have_the_required_arguments_and_the_spec_of_the_readme() {
    let site = site();
    let (installer, request) = crate::support::parse(site.installer(), "install alarm");
    let planned = installer.plan(&request).unwrap().report().changes.clone();
    assert_eq!(site.run("install alarm").unwrap().changes, planned);
    let (alarm, bell) = (&planned[0].triggers, &planned[1].triggers);
    assert_eq!(
        [&alarm[0].command, &alarm[0].declare, &alarm[1].declare, &bell[0].command],
        [
            "influxdb3 create trigger --database DB --path alarm/main.py --trigger-spec 'cron:0 0 6 * * *' \
             --trigger-arguments 'window=5 min,fields=FIELDS,api_token=API_TOKEN' alarm_scheduled_call",
            "plugindex trigger add alarm --database DB --spec 'cron:0 0 6 * * *' --name alarm_scheduled_call \
             --arg 'window=5 min' --arg fields=a,b --arg-env api_token=API_TOKEN",
            "plugindex trigger add alarm --database DB --spec request:alarm --name alarm_request",
            "influxdb3 create trigger --database DB --path bell/main.py --trigger-spec request:ring bell",
        ]
    );
}

#[test]
fn a_trigger_is_checked_against_its_plugin_and_the_others() {
    let site = site();
    site.ok("install alarm plain");
    site.installer().add_trigger("web", &trigger("bell request:elsewhere")).unwrap();
    let cases = [
        ("plain all_tables anything=1", "ok"),
        ("plain all_tables password=1", "ok trigger::secret_in_file"),
        ("plain all_tables =1", "trigger::blank"),
        ("plian all_tables", "trigger::no_such_plugin"),
        ("plain every:1m", "trigger::wrong_kind"),
        ("bell request:elsewhere", "trigger::clash"),
        ("alarm every:1m window=1 fields=a", "trigger::missing_arguments"),
        (
            "alarm every:1m config_file_path=a.toml",
            "ok trigger::dependency_not_started trigger::config_missing",
        ),
        (
            "alarm every:1m window=elsewhere fields=a api_token=$T ofset=1",
            "ok trigger::undeclared_argument",
        ),
        ("bell request:/ring", "ok trigger::unreachable_path"),
        ("alarm request:a path=elsewhere", "ok"),
        ("alarm every:1m window=elsewhere fields= api_token=$T", "ok trigger::doubtful_value"),
    ];
    for (text, expected) in cases {
        let before = site.files("db");
        site.observed.take_warnings();
        let outcome = code(site.installer().set_trigger("t", &trigger(text)));
        assert_eq!([&[outcome], &site.warnings()[..]].concat().join(" "), expected, "{text}");
        assert_eq!(site.files("db") == before, outcome != "ok", "{text}");
    }
}

#[test]
fn a_misspelt_required_argument_gets_a_suggestion() {
    let site = site();
    site.ok("install alarm");
    let misspelt = trigger("alarm every:1m widow=1 fields=a api_token=$T");
    let error = site.installer().set_trigger("t", &misspelt).unwrap_err().diagnose();
    assert!(error.hint.unwrap().starts_with("did you mean `window` by `widow`?"));
}

#[test]
fn the_hint_for_missing_arguments_has_a_whole_example_and_no_value_for_another_spec() {
    let site = site();
    site.ok("install alarm");
    let error = site.installer().set_trigger("t", &trigger("alarm every:1h")).unwrap_err();
    let hint = error.diagnose().hint.unwrap();
    let (advice, example) = hint.rsplit_once('\n').unwrap();
    assert!(advice.contains("--arg window=WINDOW") && !advice.contains("5 min"), "{hint}");
    assert!(example.contains("'cron:0 0 6 * * *'") && example.contains("window=5 min"), "{hint}");
}

#[test]
fn a_printed_command_names_a_shipped_file_from_the_plugin_directory() {
    let site = site();
    let readme = "influxdb3 create trigger --path main.py --trigger-spec all_tables \
                  --trigger-arguments schema_file=schema.json,table=schema.json t";
    site.plugin("strict", "1.0.0").file("README.md", readme).file("schema.json", "{}").publish();
    let declare = site.run("install strict").unwrap().changes.remove(0).triggers.remove(0).declare;
    assert!(
        declare.ends_with("schema_file=strict/schema.json --arg table=schema.json"),
        "{declare}"
    );
}

#[test]
fn another_spelling_of_a_spec_is_written() {
    let site = site();
    site.ok("install plain");
    for spec in ["table:cpu", "table:\tcpu"] {
        site.installer().set_trigger("t", &trigger(&format!("plain {spec}"))).unwrap();
        assert_eq!(site.installer().trigger("t").unwrap().unwrap().spec.as_str(), spec);
    }
}

#[test]
fn adding_does_not_replace_another_trigger() {
    let site = site();
    site.ok("install plain");
    site.installer().add_trigger("t", &trigger("plain table:cpu")).unwrap();
    let outcome = site.installer().add_trigger("t", &trigger("plain all_tables"));
    assert_eq!(code(outcome), "trigger::exists");
}

#[test]
fn removing_an_undeclared_trigger_fails() {
    assert_eq!(code(site().installer().remove_trigger("u")), "trigger::not_declared");
}

#[test]
fn a_secret_is_recognised_by_its_name_or_its_value() {
    let site = site();
    site.ok("install plain");
    for (argument, is_secret) in [
        ("api_key=1", true),
        ("authToken=1", true),
        ("db-password=1", true),
        ("note=apiv3_abc", true),
        ("target=https://me:pw@example.com", true),
        ("key_file=1", false),
        ("auth_type=basic", false),
        ("keyword=1", false),
        ("target=https://example.com", false),
        ("api_key=$KEY", false),
    ] {
        site.observed.take_warnings();
        let declared = trigger(&format!("plain all_tables {argument}"));
        site.installer().set_trigger("t", &declared).unwrap();
        assert_eq!(site.warnings().contains(&"trigger::secret_in_file"), is_secret, "{argument}");
    }
}

#[test]
fn a_variable_is_a_name_and_not_a_token() {
    for (name, is_valid) in [
        ("API_KEY", true),
        ("_key2", true),
        ("", false),
        ("2KEY", false),
        ("API-KEY", false),
        ("apiv3_abc", false),
    ] {
        assert_eq!(name.parse::<Variable>().is_ok(), is_valid, "{name}");
    }
}

#[test]
fn edits_keep_comments_and_any_layout() {
    let site = site();
    site.ok("install plain");
    let start =
        site.read("db/plugins.toml").replace("version = 1\n", "version = 3\nproject = 'ours'\n");
    let own = "\n# Why we have it.\n[triggers.old]\nplugin = \"plain\" # this one\ndatabase = \"lab\"\n\
               spec = \"all_tables\"\nargs = { port = 80, on = true, gone = 1.0 }\n";
    site.write("db/plugins.toml", start.clone() + own);
    assert_eq!(
        site.installer().triggers().unwrap()[0].1,
        trigger("plain all_tables port=80 on=true gone=1.0")
    );

    let mut new = trigger("plain table:cpu a.b=\"x\" key=$KEY");
    new.disabled = true;
    new.asynchronous = true;
    site.installer().add_trigger("a b", &new).unwrap();
    site.installer().set_trigger("old", &trigger("plain all_tables port=81 on=true")).unwrap();
    let text = site.read("db/plugins.toml");
    assert!(
        text.contains("# Why we have it.\n[triggers.old]\nplugin = \"plain\" # this one\n"),
        "{text}"
    );
    assert!(text.contains("\nargs.key = { env = \"KEY\" }\n") && !text.contains("gone"), "{text}");
    assert_eq!(site.installer().triggers().unwrap()[0], ("a b".to_owned(), new));

    for name in ["old", "a b"] {
        site.installer().remove_trigger(name).unwrap();
    }
    assert_eq!(site.read("db/plugins.toml"), start + "\n# Why we have it.\n");
}

#[test]
fn no_command_removes_a_plugin_that_a_trigger_runs() {
    let site = site();
    site.ok("install alarm plain");
    site.installer().add_trigger("t", &trigger("bell request:ring")).unwrap();
    site.refuses("remove alarm", "trigger::plugin_in_use");
    site.plugin("alarm", "2.0.0").publish();
    site.refuses("update", "trigger::plugin_in_use");
    site.edit("db/plugins.toml", "alarm =", "# alarm =");
    site.refuses("sync", "trigger::plugin_in_use");
    site.installer().remove_trigger("t").unwrap();
    assert_eq!(site.ok("sync"), "Removed alarm, Removed bell");
}

#[test]
fn a_secret_in_the_wrong_place_is_not_repeated() {
    let site = site();
    let start = site.read("db/plugins.toml")
        + "[triggers.t]\nplugin = 'a'\ndatabase = 'b'\nspec = 'all_tables'\n";
    for value in
        ["{ env = 'hunter 2' }", "{ env = 'apiv3_hunter' }", "{ value = 'hunter' }", "['hunter']"]
    {
        site.write("db/plugins.toml", format!("{start}args.a = {value}\n"));
        let error = site.installer().triggers().unwrap_err().diagnose();
        assert!(
            error.code == "install::malformed_file" && !format!("{error:?}").contains("hunter"),
            "{error:?}"
        );
    }
}

#[test]
fn a_first_trigger_names_the_project_and_raises_the_version() {
    let site = site();
    site.ok("install plain");
    let installer = site.installer();
    let mut placed = trigger("plain all_tables");
    installer.add_trigger("first", &placed).unwrap();
    let project = |text: String| {
        text.lines().find(|line| line.starts_with("project = \"db-")).map(str::to_owned)
    };
    let name = project(site.read("db/plugins.toml")).unwrap();

    placed.logged_errors = LoggedErrors::Ignore;
    placed.nodes = Some(Nodes::Named(["b", "a"].map(String::from).into()));
    installer.add_trigger("placed", &placed).unwrap();
    installer.add_trigger("last", &trigger("plain table:cpu")).unwrap();
    let text = site.read("db/plugins.toml");
    assert!(text.contains("\nversion = 3\n") && text.contains(r#"nodes = ["a", "b"]"#), "{text}");
    assert_eq!(installer.trigger("placed").unwrap(), Some(placed));
    assert_eq!(project(text.clone()), Some(name));
}

#[test]
fn nodes_must_be_all_or_a_list_of_names() {
    let site = site();
    let start = site.read("db/plugins.toml")
        + "[triggers.t]\nplugin = 'a'\ndatabase = 'b'\nspec = 'all_tables'\n";
    for wrong in ["'a'", "[]", "['a,b']", "['']", "true"] {
        site.write("db/plugins.toml", format!("{start}nodes = {wrong}\n"));
        let error = site.installer().triggers().unwrap_err().diagnose();
        assert!(error.message.contains(r#""all", or a list"#), "{error}");
    }
}

#[test]
fn the_printed_line_is_one_whole_example_with_placeholders() {
    let site = site();
    let readme = r#"```sh
influxdb3 create trigger --path main.py --trigger-spec every:1d \
  --trigger-arguments config_file_path=a.toml first
influxdb3 create trigger --path main.py --trigger-spec "every:1h" \
  --trigger-arguments 'window=6h,fields="a b",api_token=x,broker_host=example.com,to=$TO,offset=1' second
```"#;
    site.plugin("whole", "1.0.0")
        .edit("process_writes", "process_scheduled_call")
        .file("main.py", ALARM)
        .file("README.md", readme)
        .publish();
    assert_eq!(
        site.run("install whole").unwrap().changes[0].triggers[0].declare,
        "plugindex trigger add whole --database DB --spec every:1h --arg window=6h --arg 'fields=a b' \
         --arg-env api_token=API_TOKEN --arg broker_host=BROKER_HOST --arg to=TO --arg offset=1"
    );
}

#[test]
fn values_are_taken_as_typed_whatever_the_line_endings() {
    let site = site();
    site.ok("install plain");
    let table = "plugin = 'plain'\ndatabase = 'lab'\nspec = 'all_tables'\n";
    let text = site.read("db/plugins.toml")
        + &format!("[triggers.gone]\n{table}[triggers.t]\n{table}")
        + "args = { a = 1.10, b = 0.00001, c = 2026-01-01, d = 1e3, e = '''x\ny''' }\n";
    let mut expected = trigger("plain all_tables a=1.10 b=0.00001 c=2026-01-01 d=1e3");
    expected.args.insert("e".to_owned(), ArgumentValue::Text("x\ny".to_owned()));
    for (text, keeps_crlf) in
        [(text.replace('\n', "\r\n"), true), (text.replacen('\n', "\r\n", 1), false)]
    {
        site.write("db/plugins.toml", text);
        site.installer().remove_trigger("gone").unwrap();
        assert_eq!(site.installer().trigger("t").unwrap().as_ref(), Some(&expected));
        assert_eq!(site.read("db/plugins.toml").contains("x\r\ny"), keeps_crlf);
    }
}

#[test]
fn a_config_file_or_an_argument_that_will_not_work_gets_a_warning() {
    let site = site();
    site.plugin("plain", "1.1.0").file("schema.json", "{}").publish();
    site.ok("install plain");
    for (file, content) in [
        ("good.toml", "a = 1"),
        ("bom.toml", "\u{feff}a = 1"),
        ("bad.toml", "a ="),
        ("bad.json", "{,}"),
        ("newer.toml", "a = {\n  b = 1\n}"),
        ("BAD.TOML", "a ="),
    ] {
        site.write(&format!("db/{file}"), content);
    }
    for (arguments, expected) in [
        ("config_file_path=good.toml", ""),
        ("config_file_path=bom.toml", "trigger::config_invalid"),
        ("config_file_path=bad.toml", "trigger::config_invalid"),
        ("config_file_path=bad.json", "trigger::config_invalid"),
        ("config_file_path=conf\\c.toml", "trigger::config_missing"),
        ("config_file_path=/absent/c.toml", "trigger::config_missing"),
        ("config_file_path=", "trigger::config_missing"),
        ("config_file_path=good.toml token=$T", "trigger::secret_overridden"),
        ("window=1h,note=x", "trigger::joined_arguments"),
        ("password=a,b=c", "trigger::secret_in_file"),
        ("config_file_path=plain", "trigger::config_missing"),
        ("fields=a,b", ""),
        ("config_file_path=newer.toml", "trigger::config_invalid"),
        ("config_file_path=BAD.TOML", "trigger::config_invalid"),
        ("schema_file=schema.json", "trigger::config_missing"),
        ("schema_file=plain/schema.json", ""),
        ("output_file=new.json", ""),
        ("table=out\r", "trigger::doubtful_value"),
        ("table\t=out", "trigger::doubtful_value"),
        ("host=HOST", "trigger::doubtful_value"),
        ("to=Bearer:${ALERT_TOKEN}", "trigger::doubtful_value"),
        ("to=https://${HOST:-here}/alerts", "trigger::doubtful_value"),
        ("to=@${{secrets.url}}", "trigger::doubtful_value"),
        ("to=%ALERT_URL%", "trigger::doubtful_value"),
        ("to=~/alerts", "trigger::doubtful_value"),
        ("text=in:${table}:$field", ""),
        ("price=US$5", ""),
        ("note=", ""),
    ] {
        site.observed.take_warnings();
        site.installer()
            .set_trigger("t", &trigger(&format!("plain all_tables {arguments}")))
            .unwrap();
        assert_eq!(site.warnings().join(" "), expected, "{arguments}");
    }
}
