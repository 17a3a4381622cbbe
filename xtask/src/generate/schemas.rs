//! JSON Schemas for editors. They accept all that is valid, and cannot refuse all that is not.

use plugindex_index_format::Trigger;
use serde_json::{Value, json};

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";
const COPIED_AND_REQUIRED: [&str; 4] = ["name", "version", "description", "triggers"];

pub(super) fn manifest() -> Value {
    let mut plugin = copied_fields();
    plugin["exclude"] = list(
        "Patterns, as in gitignore, of files to leave out of the archive.",
        &json!({ "type": "string" }),
    );
    let fields = json!({
        "manifest_schema_version": text("Any 1.x; 1.3 is current.", r"^1\.\d+$"),
        "plugin": object(&plugin, &COPIED_AND_REQUIRED),
        "dependencies": dependencies(),
    });
    titled(
        "The manifest.toml of an InfluxDB 3 plugin",
        object(&fields, &["manifest_schema_version", "plugin", "dependencies"]),
    )
}

pub(super) fn index() -> Value {
    let mut entry = copied_fields();
    entry["published_at"] = text(
        "When the version was first published, in UTC.",
        r"^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\dZ$",
    );
    entry["dependencies"] = dependencies();
    entry["hash"] = text("The hash of the archive.", "^sha256:[0-9a-f]{64}$");
    entry["yanked"] =
        json!({ "type": "boolean", "description": "Whether new installs skip this version." });
    let required = [&COPIED_AND_REQUIRED[..], &["published_at", "dependencies", "hash"]].concat();
    let fields = json!({
        "index_schema_version": text("Any 2.x.", r"^2\.\d+$"),
        "artifacts_url": registry_url("The URL that the archives are directly under."),
        "plugins": list("One entry for each published version.", &object(&entry, &required)),
    });
    titled(
        "The index.json of an InfluxDB 3 plugin registry",
        object(&fields, &["index_schema_version", "artifacts_url", "plugins"]),
    )
}

/// The fields that an entry takes from its manifest.
fn copied_fields() -> Value {
    let link = |description| {
        json!({
            "type": ["string", "null"],
            "description": description,
            "pattern": "^[Hh][Tt][Tt][Pp][Ss]?:",
        })
    };
    let mut triggers =
        list("The functions that the plugin implements.", &json!({ "enum": Trigger::ALL }));
    triggers["minItems"] = json!(1);
    json!({
        "name": name(),
        "version": text("A SemVer 2 version.",
            r"^(0|[1-9]\d*)(\.(0|[1-9]\d*)){2}(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$"),
        "description": text("One line that says what the plugin does.", r"^[^\r\n]{1,200}$"),
        "triggers": triggers,
        "homepage": link("The project's home page."),
        "repository": link("Where the source is."),
        "documentation": link("Where the documentation is."),
    })
}

fn dependencies() -> Value {
    let requirement = |description| text(description, r"[0-9*xX]");
    let plugin = json!({
        "index_url": registry_url("The index of the plugin's registry."),
        "name": name(),
        "version": requirement("A Cargo-style requirement."),
    });
    let fields = json!({
        "database_version": requirement(
            "The versions of InfluxDB 3 that the plugin runs on, as a Cargo-style \
             requirement."),
        "python": list("PEP 508 requirements.", &json!({ "type": "string" })),
        "plugins": list("Other plugins.", &object(&plugin, &["index_url", "name", "version"])),
    });
    object(&fields, &["database_version"])
}

fn name() -> Value {
    text("A plugin's name. Windows device names are not allowed.", "^[A-Za-z][A-Za-z0-9_-]{0,63}$")
}

fn registry_url(description: &str) -> Value {
    text(description, "^([Hh][Tt][Tt][Pp][Ss]?|[Ff][Ii][Ll][Ee]):")
}

fn text(description: &str, pattern: &str) -> Value {
    json!({ "type": "string", "description": description, "pattern": pattern })
}

fn list(description: &str, items: &Value) -> Value {
    json!({ "type": "array", "description": description, "items": items })
}

fn object(properties: &Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required })
}

fn titled(title: &str, mut schema: Value) -> Value {
    schema["$schema"] = json!(DIALECT);
    schema["title"] = json!(title);
    schema
}
