//! Renders the web pages. Every link is relative, and every text from a publisher is escaped.

mod catalogue;
mod details;
mod plugin;
mod ranking;
mod readme;
mod search_data;

use maud::{DOCTYPE, Markup, html};
use plugindex_index_format::{Entry, Index, PluginName, Trigger};
use plugindex_internal::text::shell_word;

pub(crate) use self::details::Details;
pub(crate) use self::ranking::featured;
pub(crate) use self::search_data::search_data;

use crate::Mirrored;

/// The name and content of each fixed file under `assets/`.
pub(crate) const ASSETS: [(&str, &str); 2] = [
    ("plugindex.css", include_str!("../assets/plugindex.css")),
    ("plugindex.js", include_str!("../assets/plugindex.js")),
];
/// The name of the file under `assets/` that [`search_data()`] generates.
pub(crate) const SEARCH_DATA: &str = "plugindex-search.js";
/// The mark in every page, by which a later run knows that it may overwrite the file.
pub(crate) const GENERATOR: &str = "plugindex site";

/// The content security policy, in case escaping fails: nothing inline runs, and nothing loads from other sites.
pub(crate) const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; \
    style-src 'self'; img-src data:; base-uri 'none'; form-action 'self'";

/// Renders the pages of one index.
pub(crate) struct Pages<'a> {
    index: &'a Index,
    /// The URL of the index, for the commands on the pages.
    index_url: Option<String>,
    mirrored: Option<&'a Mirrored>,
    /// Each plugin's versions, in catalogue order. They are collected once for all pages.
    listed: std::sync::OnceLock<Vec<&'a [Entry]>>,
}

impl<'a> Pages<'a> {
    pub(crate) fn new(
        index: &'a Index,
        index_url: Option<String>,
        mirrored: Option<&'a Mirrored>,
    ) -> Self {
        Self { index, index_url, mirrored, listed: std::sync::OnceLock::new() }
    }

    /// Returns the `registry add` command for the original registry with this mirror, or `None` if this is no mirror.
    fn add_mirror_command(&self) -> Option<String> {
        let Mirrored { alias, index_url } = self.mirrored?;
        let alias = shell_word(alias);
        let original = shell_word(index_url.as_url().as_str());
        let copy = shell_word(self.index_url.as_deref().unwrap_or("INDEX"));
        Some(format!("plugindex registry add {alias} {original} --mirror {copy}"))
    }
}

/// Returns the path of a plugin's page, from the top of the site.
pub(crate) fn plugin_path(name: &PluginName) -> String {
    format!("plugins/{name}/")
}

/// Returns the path of a page of the catalogue, from the top of the site. Page 1 is the top itself.
pub(crate) fn catalogue_path(number: usize) -> String {
    if number == 1 { String::new() } else { format!("page/{number}/") }
}

/// Wraps content in a whole HTML page. `root` is the relative path from the page to the top of the site.
fn layout(title: &str, root: &str, content: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="generator" content=(GENERATOR);
                meta name="referrer" content="no-referrer";
                title { (title) }
                link rel="icon" href="data:,";
                link rel="stylesheet" href={ (root) "assets/plugindex.css" };
                script defer src={ (root) "assets/plugindex.js" } {}
            }
            body data-root=(root) {
                header.bar { a.brand href=(root) { "Plugin registry" } span.muted { "for InfluxDB 3" } }
                main { (content) }
                footer.muted {
                    "Plugins are their publishers' work, and run inside your database. Read \
                     one before you install it." }
            }
        }
    };
    page.into_string()
}

/// Renders a shell command with a Copy button, which stays hidden unless the script runs.
fn command_box(line: &str) -> Markup {
    html! { div.command { code { (line) } button type="button" hidden { "Copy" } } }
}

/// Renders the "yanked" and "pre-release" badges that apply to a version.
fn badges(entry: &Entry) -> Markup {
    html! {
        @if entry.is_yanked() { span.mark.yanked { "yanked" } }
        @if entry.version().is_prerelease() { span.mark.prerelease { "pre-release" } }
    }
}

/// Renders a small label for each trigger that a version supports.
fn trigger_chips(entry: &Entry) -> Markup {
    html! { p.chips { @for &trigger in entry.triggers().iter() { span.chip { (trigger_label(trigger)) } } } }
}

/// Returns the words that the pages show for a trigger, such as "On write".
fn trigger_label(trigger: Trigger) -> &'static str {
    match trigger {
        Trigger::Writes => "On write",
        Trigger::ScheduledCall => "On schedule",
        Trigger::Request => "On request",
        other => other.as_str(),
    }
}
