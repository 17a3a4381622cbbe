use maud::{Markup, PreEscaped, html};
use plugindex_base::text::printable;
use plugindex_index_format::{Entry, PluginDependency, Trigger};
use plugindex_internal::text::shell_word;
use plugindex_manifest::Declaration;

use super::{Details, Pages, command, layout, marks, plugin_path, trigger_chips, trigger_label};

const ROOT: &str = "../../";

impl Pages<'_> {
    /// The page of the plugin that `entry` stands for.
    pub(crate) fn plugin(&self, entry: &Entry, details: &Details) -> String {
        let content = html! {
            h1 { (entry.name()) span.version { (entry.version()) } (marks(entry)) }
            p.lead dir="auto" { (printable(entry.description().as_str())) }
            (trigger_chips(entry))
            @if entry.is_yanked() {
                p.notice { "Every version was yanked. Only a lockfile that has one can still install it." }
            } @else {
                @if let Some(line) = self.mirror_line() { (command(&line)) }
                (command(&self.install_line(entry)))
            }
            div.columns {
                aside { (self.facts(entry)) (self.versions(entry)) }
                article.readme {
                    @match &details.readme {
                        Some(readme) => (PreEscaped(readme)),
                        None => p.muted { "There is no README to show." },
                    }
                    @for &trigger in entry.triggers().iter() { (arguments(trigger, &details.declaration)) }
                }
            }
        };
        layout(&format!("{} · plugin for InfluxDB 3", entry.name()), ROOT, &content)
    }

    fn install_line(&self, entry: &Entry) -> String {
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

    fn facts(&self, entry: &Entry) -> Markup {
        let (metadata, needs) = (entry.metadata(), entry.dependencies());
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

    /// An index does not know its own URL, so a plugin of that name is linked, and the registry is
    /// shown unless it is surely this one.
    fn dependency(&self, plugin: &PluginDependency) -> Markup {
        let url = plugin.index_url().as_url().as_str();
        let own_url =
            self.mirrored.map(|it| it.index_url.as_url().as_str()).or(self.index_url.as_deref());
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

    fn versions(&self, entry: &Entry) -> Markup {
        html! {
            h2 { "Versions" }
            ul.versions {
                @for other in self.index.versions(entry.name()).iter().rev() {
                    @let published = other.published_at().to_string();
                    li {
                        span { (other.version()) (marks(other)) }
                        time.muted datetime=(published) { (published.split('T').next().unwrap_or_default()) }
                    }
                }
            }
        }
    }
}

fn arguments(trigger: Trigger, declaration: &Declaration) -> Markup {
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
