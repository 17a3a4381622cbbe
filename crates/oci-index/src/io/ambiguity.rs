//! Handles names in layouts that clients cannot use as they are, such as a tag that several images share.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_base::Diagnostic;
use plugindex_internal::oci::is_pullable;
use plugindex_internal::text::list;

use crate::compose::{self, Link, Platform};
use crate::{Digest, Hosted, Image, Repository};

const FLATPAK_REF: &str = "org.flatpak.ref";

impl Hosted {
    /// Points each tag that images of several platforms share at a new list of those images.
    ///
    /// Returns a warning for each tag that images of one platform share. The last of those images wins.
    pub(super) fn add_lists_for_shared_tags(&mut self) -> Vec<Diagnostic> {
        let mut by_tag = BTreeMap::<&String, Vec<&Image>>::new();
        for image in &self.repository.images {
            for tag in &image.tags {
                by_tag.entry(tag).or_default().push(image);
            }
        }
        let mut warnings = Vec::new();
        for (tag, images) in by_tag.into_iter().filter(|(_, images)| images.len() > 1) {
            let by_platform: BTreeMap<_, _> = images
                .iter()
                .map(|image| ((&image.os, &image.architecture, &image.variant), image))
                .collect();
            if by_platform.len() < images.len() {
                let message = format!(
                    "{}:{tag} tags several images of one platform, so a pull gets the last",
                    self.repository.name
                );
                let hint = "give each a tag or a layout of its own; Flatpak pulls by digest, and does not mind";
                warnings.push(Diagnostic::new("oci::ambiguous", message).with_hint(hint));
            }
            if by_platform.len() > 1 {
                let list =
                    compose::list(by_platform.values().map(|image| self.link_to(image)).collect());
                let digest = Digest::of(&list.bytes);
                self.tags.insert(tag.clone(), digest.clone());
                self.manifests.insert(digest, list);
            }
        }
        warnings
    }

    /// Builds the entry for an image in a list.
    fn link_to<'a>(
        &self,
        Image { digest, media_type, os, architecture, variant, .. }: &'a Image,
    ) -> Link<'a> {
        let size = self.manifests.get(digest).map_or(0, |manifest| manifest.bytes.len() as u64);
        Link { media_type, digest, size, platform: Some(Platform { architecture, os, variant }) }
    }
}

/// Returns a warning for each Flatpak ref that several images have under one tag.
pub(super) fn shared_ref_warnings<'a>(
    repositories: impl Iterator<Item = &'a Repository>,
) -> Vec<Diagnostic> {
    // For each ref and tag: the digests of the images that have both, each with its repository.
    let mut holders = BTreeMap::<(&String, &String), BTreeMap<&Digest, &String>>::new();
    for repository in repositories {
        for (image, tags) in images_with_tags(repository) {
            let Some(flatpak_ref) = image.labels.get(FLATPAK_REF) else { continue };
            for tag in tags {
                let images = holders.entry((flatpak_ref, tag)).or_default();
                images.insert(&image.digest, &repository.name);
            }
        }
    }
    let mut warnings = Vec::new();
    for ((flatpak_ref, _), images) in holders {
        if images.len() > 1 {
            let places = list(BTreeSet::from_iter(images.into_values()));
            let message = format!("several images have the Flatpak ref {flatpak_ref}, in {places}");
            let hint = "Flatpak sees only one: keep one, or give the others another branch or tag";
            warnings.push(Diagnostic::new("oci::ambiguous", message).with_hint(hint));
        }
    }
    warnings
}

/// Iterates over every image of a repository, with its own tags or those of the list that it is in.
fn images_with_tags(repository: &Repository) -> impl Iterator<Item = (&Image, &Vec<String>)> {
    let in_lists = repository
        .lists
        .iter()
        .flat_map(|list| list.images.iter().map(move |image| (image, &list.tags)));
    repository.images.iter().map(|image| (image, &image.tags)).chain(in_lists)
}

/// Returns a warning if skopeo, podman and docker would refuse to pull from a repository of this name.
pub(super) fn unpullable_name_warning(name: &str) -> Option<Diagnostic> {
    if is_pullable(name) {
        return None;
    }
    let message = format!("OCI clients refuse the name {name}");
    let hint = "rename its folder: lowercase letters and digits, \
                with `.`, `_`, `__` or dashes between them";
    Some(Diagnostic::new("oci::unpullable_name", message).with_hint(hint))
}
