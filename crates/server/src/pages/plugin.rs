//! The page of one plugin.

use maud::{Markup, PreEscaped, html};
use plugindex_base::text::printable;
use plugindex_index_format::{Entry, PluginDependency, Trigger};
use plugindex_internal::text::shell_word;
use plugindex_manifest::Declaration;

use super::{
    Details, Pages, badges, command_box, layout, plugin_path, trigger_chips, trigger_label,
};

/// The relative path from a plugin's page to the top of the site.
const ROOT: &str = "../../";

impl Pages<'_> {
    /// Renders a plugin's page. `entry` is its [featured](super::featured) version.
    pub(crate) fn plugin(&self, entry: &Entry, details: &Details) -> String {
        let content = html! {
            h1 { (entry.name()) span.version { (entry.version()) } (badges(entry)) }
            p.lead dir="auto" { (printable(entry.description().as_str())) }
            (trigger_chips(entry))
            @if entry.is_yanked() {
                p.notice { "Every version was yanked. Only a lockfile that has one can still install it." }
            } @else {
                @if let Some(line) = self.add_mirror_command() { (command_box(&line)) }
                (command_box(&self.install_command(entry)))
            }
            div.columns {
                aside { (self.needs_and_links(entry)) (self.version_list(entry)) }
                article.readme {
                    @match &details.readme {
                        Some(readme) => (PreEscaped(readme)),
                        None => p.muted { "There is no README to show." },
                    }
                    @for &trigger in entry.triggers().iter() { (argument_table(trigger, &details.declaration)) }
                }
            }
        };
        layout(&format!("{} · plugin for InfluxDB 3", entry.name()), ROOT, &content)
    }

    /// Returns the `plugindex install` command that a plugin's page shows.
    fn install_command(&self, entry: &Entry) -> String {
        // A pre-release is installed only when it is asked for.
        let plugin = if entry.version().is_prerelease() {
            entry.to_string()
        } else {
            entry.name().to_string()
        };
        if let Some(mirrored) = self.mirrored {
            return format!(
                "plugindex install {}",
                shell_word(&format!("{}/{plugin}", mirrored.alias))
            );
        }
        let index = self.index_url.as_ref().map(|url| format!(" --index {}", shell_word(url)));
        format!("plugindex install {plugin}{}", index.unwrap_or_default())
    }

    /// Renders the sidebar's lists of dependencies and of links.
    fn needs_and_links(&self, entry: &Entry) -> Markup {
        let metadata = entry.metadata();
        let needs = entry.dependencies();
        let links = [
            ("Home page", &metadata.homepage),
            ("Source", &metadata.repository),
            ("Documentation", &metadata.documentation),
        ];
        html! {
            h2 { "Needs" }
            ul {
                li { "InfluxDB " code { (needs.database_version()) } }
                @for plugin in needs.plugins() { li { (self.dependency(plugin)) } }
                @for requirement in needs.python() { li { "Python " code { (printable(requirement.as_str())) } } }
            }
            @if links.iter().any(|(_, url)| url.is_some()) {
                h2 { "Links" }
                ul {
                    @for (label, url) in links {
                        @if let Some(url) = url { li { a href=(url.normalised()) rel="nofollow noopener" { (label) } } }
                    }
                }
            }
        }
    }

    /// Renders one dependency on another plugin.
    ///
    /// An index does not know its own URL. So the name is a link whenever this index has a plugin of that
    /// name, and the dependency's registry is shown unless it is surely this one.
    fn dependency(&self, plugin: &PluginDependency) -> Markup {
        let url = plugin.index_url().as_url().as_str();
        let own_url = self
            .mirrored
            .map(|mirrored| mirrored.index_url.as_url().as_str())
            .or(self.index_url.as_deref());
        let is_own = own_url.is_some_and(|own| plugindex_internal::index_url::is_same(own, url));
        html! {
            "Plugin "
            @match self.index.versions(plugin.name()).first() {
                Some(here) => a href={ (ROOT) (plugin_path(here.name())) } { (plugin.name()) },
                None => (plugin.name()),
            }
            " " code { (plugin.version()) }
            @if !is_own { small.muted { "from " (url) } }
        }
    }

    /// Renders all versions of the plugin with their dates, the highest first.
    fn version_list(&self, entry: &Entry) -> Markup {
        html! {
            h2 { "Versions" }
            ul.versions {
                @for other in self.index.versions(entry.name()).iter().rev() {
                    @let published = other.published_at().to_string();
                    li {
                        span { (other.version()) (badges(other)) }
                        time.muted datetime=(published) { (published.split('T').next().unwrap_or_default()) }
                    }
                }
            }
        }
    }
}

/// Renders the arguments that a plugin declares for one trigger, or nothing if it declares none.
fn argument_table(trigger: Trigger, declaration: &Declaration) -> Markup {
    html! {
        @if let Some(arguments) = declaration.arguments(trigger).filter(|all| !all.is_empty()) {
            h2 { "Arguments " (trigger_label(trigger).to_lowercase()) }
            table.arguments {
                thead { tr { th { "Name" } th { "Example" } th { "Meaning" } } }
                tbody {
                    @for argument in arguments {
                        tr {
                            td { code { (printable(&argument.name)) } @if argument.required { " required" } }
                            td { (printable(&argument.example)) }
                            td dir="auto" { (printable(&argument.description)) }
                        }
                    }
                }
            }
        }
    }
}
