//! The catalogue: the list of all plugins, in pages.

use maud::{Markup, html};
use plugindex_base::text::printable;
use plugindex_index_format::{Entry, Trigger};
use plugindex_internal::text::{count, shell_word};

use super::{
    Pages, badges, catalogue_path, command_box, featured, layout, plugin_path, trigger_chips,
    trigger_label,
};

const PLUGINS_PER_PAGE: usize = 60;

impl Pages<'_> {
    /// The number of pages in the catalogue. An empty registry has one.
    pub(crate) fn page_count(&self) -> usize {
        self.index.plugins().len().div_ceil(PLUGINS_PER_PAGE).max(1)
    }

    /// Renders one page of the catalogue, counted from 1. Returns `None` if there is no such page.
    ///
    /// The search form stays hidden unless the script runs.
    pub(crate) fn catalogue(&self, number: usize) -> Option<String> {
        if !(1..=self.page_count()).contains(&number) {
            return None;
        }
        let listed = self
            .listed
            .get_or_init(|| self.index.plugins().map(|(_, versions)| versions).collect());
        let shown = listed.chunks(PLUGINS_PER_PAGE).nth(number - 1).unwrap_or_default();
        let root = if number == 1 { "./" } else { "../../" };
        let content = html! {
            h1 { "Plugins" }
            @if let Some(line) = self.add_mirror_command() {
                (command_box(&line))
            } @else if let Some(url) = &self.index_url {
                (command_box(&format!("plugindex registry add main {}", shell_word(url))))
            }
            form #filters role="search" hidden {
                input name="q" type="search" placeholder="Search names and descriptions"
                    aria-label="Search" autocomplete="off";
                select name="trigger" aria-label="Trigger" {
                    option value="" { "Any trigger" }
                    @for &trigger in Trigger::ALL { option value=(trigger) { (trigger_label(trigger)) } }
                }
                input name="database" placeholder="Database version" aria-label="Database version"
                    autocomplete="off" pattern=r"\s*v?\d+(\.\d+){0,2}([\-+].*)?\s*";
            }
            p #count .muted aria-live="polite" { (count(listed.len(), "plugin")) }
            div #browse {
                ul.cards {
                    @for entry in shown.iter().filter_map(|versions| featured(versions)) { (card(entry, root)) }
                }
                @if self.page_count() > 1 { (self.pager(number, root)) }
            }
            div #results hidden { ul.cards {} button #more type="button" { "Show more" } }
        };
        Some(layout("Plugins for InfluxDB 3", root, &content))
    }

    /// Renders the links from page `number` to the first, previous, next and last pages.
    fn pager(&self, number: usize, root: &str) -> Markup {
        let last = self.page_count();
        let link = |target: usize, label: &str| {
            html! {
                @if target != number { a href={ (root) (catalogue_path(target)) } { (label) } }
            }
        };
        html! {
            nav.pager aria-label="Pages" {
                (link(1, "First")) (link((number - 1).max(1), "Previous"))
                span.muted { "Page " (number) " of " (last) }
                (link((number + 1).min(last), "Next")) (link(last, "Last"))
            }
        }
    }
}

/// Renders a plugin's card in the catalogue. `card` in `plugindex.js` builds the same markup for search results.
fn card(entry: &Entry, root: &str) -> Markup {
    html! {
        li.card {
            h2 {
                a href={ (root) (plugin_path(entry.name())) } { (entry.name()) }
                span.version { (entry.version()) }
                (badges(entry))
            }
            p.description dir="auto" { (printable(entry.description().as_str())) }
            (trigger_chips(entry))
        }
    }
}
