use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use url::form_urlencoded;

use crate::{Answer, Error, Image, ImageList, Repository};

/// Filters on images. An image matches if, for every key, it has one of that key's values.
///
/// It parses from a query string. It displays as one with sorted parameters, which suits HTTP caches.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Query(BTreeMap<String, BTreeSet<String>>);

/// The parsed name of a query parameter.
enum Key<'a> {
    Repository,
    Tag,
    Os,
    Architecture,
    /// `label:NAME` or `annotation:NAME`. `is_existence` says that it ends in `:exists`.
    Map {
        is_label: bool,
        name: &'a str,
        is_existence: bool,
    },
}

impl<'a> Key<'a> {
    /// Parses a parameter's name. Returns `None` if the protocol has no such parameter.
    fn parse(key: &'a str) -> Option<Self> {
        Some(match (key, key.split_once(':')) {
            ("repository", _) => Self::Repository,
            ("tag", _) => Self::Tag,
            ("os", _) => Self::Os,
            ("architecture", _) => Self::Architecture,
            (_, Some((map @ ("label" | "annotation"), rest))) => {
                let name = rest.strip_suffix(":exists");
                Self::Map {
                    is_label: map == "label",
                    name: name.unwrap_or(rest),
                    is_existence: name.is_some(),
                }
            }
            _ => return None,
        })
    }
}

impl Query {
    /// A query that every image matches.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds one parameter: `repository`, `tag`, `os`, `architecture`, `label:NAME` or `annotation:NAME`.
    ///
    /// The last two may end in `:exists`, and then take the value `1`.
    pub fn with(mut self, key: &str, value: &str) -> Result<Self, Error> {
        let invalid =
            |reason| Err(Error::InvalidQuery { parameter: format!("{key}={value}"), reason });
        match Key::parse(key) {
            None => return invalid("the protocol has no such key"),
            Some(Key::Map { is_existence: true, .. }) if value != "1" => {
                return invalid("`:exists` takes only the value 1");
            }
            Some(_) => self.0.entry(key.to_owned()).or_default().insert(value.to_owned()),
        };
        Ok(self)
    }

    /// Returns the matching images of these repositories. Lists and repositories with no match are left out.
    pub fn answer<'a>(
        &self,
        registry: &str,
        repositories: impl IntoIterator<Item = &'a Repository>,
    ) -> Answer {
        let filters: Vec<Filter<'_>> = self
            .0
            .iter()
            .filter_map(|(key, values)| Some(Filter { key: Key::parse(key)?, values }))
            .collect();
        let results = repositories
            .into_iter()
            .filter_map(|repository| matching_part(repository, &filters))
            .collect();
        Answer { registry: registry.to_owned(), results }
    }

    /// Whether images in this repository could match. Callers use it to avoid loading the other repositories.
    pub fn admits_repository(&self, name: &str) -> bool {
        self.0.get("repository").is_none_or(|names| names.contains(name))
    }
}

/// One key of a query, with the values that it accepts.
struct Filter<'a> {
    key: Key<'a>,
    values: &'a BTreeSet<String>,
}

impl Filter<'_> {
    /// Whether an image passes this filter. `tags` are the image's own, or those of the list that it is in.
    fn matches(&self, repository: &str, tags: &[String], image: &Image) -> bool {
        let values = self.values;
        match self.key {
            Key::Repository => values.contains(repository),
            Key::Tag => tags.iter().any(|tag| values.contains(tag)),
            Key::Os => values.contains(&image.os),
            Key::Architecture => values.contains(&image.architecture),
            Key::Map { is_label, name, is_existence } => {
                let map = if is_label { &image.labels } else { &image.annotations };
                map.get(name).is_some_and(|value| is_existence || values.contains(value))
            }
        }
    }
}

/// Copies a repository with only the images that pass every filter. Returns `None` if no image does.
fn matching_part(repository: &Repository, filters: &[Filter<'_>]) -> Option<Repository> {
    let passes = |image: &Image, tags: &[String]| {
        filters.iter().all(|filter| filter.matches(&repository.name, tags, image))
    };
    let images: Vec<_> =
        repository.images.iter().filter(|image| passes(image, &image.tags)).cloned().collect();
    let mut lists = Vec::new();
    for list in &repository.lists {
        let images: Vec<_> =
            list.images.iter().filter(|image| passes(image, &list.tags)).cloned().collect();
        if !images.is_empty() {
            lists.push(ImageList {
                tags: list.tags.clone(),
                digest: list.digest.clone(),
                media_type: list.media_type.clone(),
                images,
            });
        }
    }
    if images.is_empty() && lists.is_empty() {
        return None;
    }
    Some(Repository { name: repository.name.clone(), images, lists })
}

impl FromStr for Query {
    type Err = Error;

    /// Parses a query string. Unknown parameters are ignored, as proxies and later versions may add some.
    fn from_str(text: &str) -> Result<Self, Error> {
        let mut query = Self::new();
        for (key, value) in form_urlencoded::parse(text.as_bytes()) {
            if Key::parse(&key).is_some() {
                query = query.with(&key, &value)?;
            }
        }
        Ok(query)
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let encode = |key: &str, value: &str| {
            form_urlencoded::Serializer::new(String::new()).append_pair(key, value).finish()
        };
        let parameters: BTreeSet<_> = self
            .0
            .iter()
            .flat_map(|(key, values)| values.iter().map(|value| encode(key, value)))
            .collect();
        f.write_str(&Vec::from_iter(parameters).join("&"))
    }
}
