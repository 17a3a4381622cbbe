//! Layouts may give one name to several images. Platforms can be told apart by a list, and the rest gets a warning.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_internal::oci::is_pullable;
use plugindex_internal::text::list;

use crate::compose::{self, Link, Platform};
use crate::{Digest, Hosted, Image, Repository};

const FLATPAK_REF: &str = "org.flatpak.ref";

impl Hosted {
    /// Points each tag that images of several platforms share at a list of them. Returns warnings
    /// of the other shared ones.
    pub(super) fn list_shared_tags(&mut self) -> Vec<Diagnostic> {
        let mut by_tag = BTreeMap::<&String, Vec<&Image>>::new();
        for image in &self.repository.images {
            image.tags.iter().for_each(|tag| by_tag.entry(tag).or_default().push(image));
        }
        let mut warnings = Vec::new();
        for (tag, images) in by_tag.into_iter().filter(|(_, images)| images.len() > 1) {
            let last_of_each: BTreeMap<_, _> =
                images.iter().map(|it| ((&it.os, &it.architecture, &it.variant), it)).collect();
            if last_of_each.len() < images.len() {
                let message = format!(
                    "{}:{tag} is several images of one platform, and gives the last",
                    self.repository.name
                );
                let hint = "give each a tag or a layout of its own; Flatpak pulls by digest, and does not mind";
                warnings.push(Diagnostic::new("oci::ambiguous", message).with_hint(hint));
            }
            if last_of_each.len() > 1 {
                let list =
                    compose::list(last_of_each.values().map(|image| self.link_to(image)).collect());
                let digest = Digest::of(&list.bytes);
                self.tags.insert(tag.clone(), digest.clone());
                self.manifests.insert(digest, list);
            }
        }
        warnings
    }

    fn link_to<'a>(
        &self,
        Image { digest, media_type, os, architecture, variant, .. }: &'a Image,
    ) -> Link<'a> {
        let size = self.manifests.get(digest).map_or(0, |manifest| manifest.bytes.len() as u64);
        Link { media_type, digest, size, platform: Some(Platform { architecture, os, variant }) }
    }
}

/// A warning for each Flatpak ref that several images have under one tag.
pub(super) fn shared_refs<'a>(
    repositories: impl Iterator<Item = &'a Repository>,
) -> Vec<Diagnostic> {
    let mut holders = BTreeMap::<_, BTreeMap<&Digest, &String>>::new();
    for repository in repositories {
        let listed = repository
            .lists
            .iter()
            .flat_map(|list| list.images.iter().map(move |it| (it, &list.tags)));
        for (image, tags) in repository.images.iter().map(|it| (it, &it.tags)).chain(listed) {
            for key in image
                .labels
                .get(FLATPAK_REF)
                .into_iter()
                .flat_map(|name| tags.iter().map(move |tag| (name, tag)))
            {
                holders.entry(key).or_default().insert(&image.digest, &repository.name);
            }
        }
    }
    let shared = holders.into_iter().filter(|(_, images)| images.len() > 1);
    let warning = |((name, _), images): ((&String, _), BTreeMap<_, _>)| {
        let places = list(BTreeSet::from_iter(images.into_values()));
        Diagnostic::new("oci::ambiguous", format!("{name} is more than one image, in {places}"))
            .with_hint("Flatpak sees only one: keep one, or give the others another branch or tag")
    };
    shared.map(warning).collect()
}

/// The warning for a repository's name that we can serve, and that skopeo, podman and docker refuse to ask for.
pub(super) fn refused_name(name: &str) -> Option<Diagnostic> {
    (!is_pullable(name)).then(|| {
        Diagnostic::new("oci::unpullable_name", format!("OCI clients refuse the name {name}"))
            .with_hint(
                "rename its folder: lowercase letters and digits, \
                 with `.`, `_`, `__` or dashes between them",
            )
    })
}
