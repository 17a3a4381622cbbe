//! JSON Schemas for editors. They accept every valid file, but cannot reject every invalid one.

use plugindex_index_format::Trigger;
use serde_json::{Value, json};

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";
const REQUIRED_SHARED_FIELDS: [&str; 4] = ["name", "version", "description", "triggers"];

/// Returns the schema of `manifest.toml`.
pub(super) fn manifest() -> Value {
    let mut plugin = shared_fields();
    plugin["exclude"] = array_of(
        "Patterns, as in gitignore, of files to leave out of the archive.",
        &json!({ "type": "string" }),
    );
    let fields = json!({
        "manifest_schema_version": string_matching("Any 1.x; 1.3 is current.", r"^1\.\d+$"),
        "plugin": object(&plugin, &REQUIRED_SHARED_FIELDS),
        "dependencies": dependencies(),
    });
    document(
        "The manifest.toml of an InfluxDB 3 plugin",
        object(&fields, &["manifest_schema_version", "plugin", "dependencies"]),
    )
}

/// Returns the schema of `index.json`.
pub(super) fn index() -> Value {
    let mut entry = shared_fields();
    entry["published_at"] = string_matching(
        "When the version was first published, in UTC.",
        r"^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\dZ$",
    );
    entry["dependencies"] = dependencies();
    entry["hash"] = string_matching("The hash of the archive.", "^sha256:[0-9a-f]{64}$");
    entry["yanked"] =
        json!({ "type": "boolean", "description": "Whether new installs skip this version." });
    let required =
        [&REQUIRED_SHARED_FIELDS[..], &["published_at", "dependencies", "hash"]].concat();
    let fields = json!({
        "index_schema_version": string_matching("Any 2.x.", r"^2\.\d+$"),
        "artifacts_url": registry_url("The URL that the archives are directly under."),
        "plugins": array_of("One entry for each published version.", &object(&entry, &required)),
    });
    document(
        "The index.json of an InfluxDB 3 plugin registry",
        object(&fields, &["index_schema_version", "artifacts_url", "plugins"]),
    )
}

/// Returns the schemas of the fields that an index entry copies from a manifest's `[plugin]`.
fn shared_fields() -> Value {
    let link = |description| {
        json!({
            "type": ["string", "null"],
            "description": description,
            "pattern": "^[Hh][Tt][Tt][Pp][Ss]?:",
        })
    };
    let mut triggers =
        array_of("The functions that the plugin implements.", &json!({ "enum": Trigger::ALL }));
    triggers["minItems"] = json!(1);
    json!({
        "name": plugin_name(),
        "version": string_matching("A SemVer 2 version.",
            r"^(0|[1-9]\d*)(\.(0|[1-9]\d*)){2}(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$"),
        "description": string_matching("One line that says what the plugin does.", r"^[^\r\n]{1,200}$"),
        "triggers": triggers,
        "homepage": link("The project's home page."),
        "repository": link("Where the source is."),
        "documentation": link("Where the documentation is."),
    })
}

/// Returns the schema of `dependencies`, which is the same in a manifest and in an index entry.
fn dependencies() -> Value {
    let requirement = |description| string_matching(description, r"[0-9*xX]");
    let plugin = json!({
        "index_url": registry_url("The index of the plugin's registry."),
        "name": plugin_name(),
        "version": requirement("A Cargo-style requirement."),
    });
    let fields = json!({
        "database_version": requirement(
            "The versions of InfluxDB 3 that the plugin runs on, as a Cargo-style requirement."
        ),
        "python": array_of("PEP 508 requirements.", &json!({ "type": "string" })),
        "plugins": array_of("Other plugins.", &object(&plugin, &["index_url", "name", "version"])),
    });
    object(&fields, &["database_version"])
}

/// Returns the schema of a plugin's name.
fn plugin_name() -> Value {
    string_matching(
        "A plugin's name. Windows device names are not allowed.",
        "^[A-Za-z][A-Za-z0-9_-]{0,63}$",
    )
}

/// Returns the schema of an `http`, `https` or `file` URL.
fn registry_url(description: &str) -> Value {
    string_matching(description, "^([Hh][Tt][Tt][Pp][Ss]?|[Ff][Ii][Ll][Ee]):")
}

/// Returns the schema of a string that matches a regular expression.
fn string_matching(description: &str, pattern: &str) -> Value {
    json!({ "type": "string", "description": description, "pattern": pattern })
}

/// Returns the schema of an array whose items have the schema `items`.
fn array_of(description: &str, items: &Value) -> Value {
    json!({ "type": "array", "description": description, "items": items })
}

/// Returns the schema of an object. `properties` maps each field's name to its schema.
fn object(properties: &Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required })
}

/// Makes a schema a whole document, by adding its title and its dialect.
fn document(title: &str, mut schema: Value) -> Value {
    schema["$schema"] = json!(DIALECT);
    schema["title"] = json!(title);
    schema
}
