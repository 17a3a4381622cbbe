//! Audits a registry in a folder, and compares it with an earlier copy.

use std::collections::BTreeMap;
use std::path::Path;

use plugindex_base::{Diagnose, Diagnostic, Limits};
use plugindex_signing::PublicKey;

use crate::io::Folder;
use crate::{Error, ModuleId};

/// What [`check`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Checked {
    /// The number of indexes whose signature verified.
    pub indexes: usize,
    /// The number of artifacts whose signature verified.
    pub artifacts: usize,
    /// Everything that is wrong.
    pub findings: Vec<Diagnostic>,
}

/// Audits the registry in a folder: its structure, every signature, and forbidden changes since an `earlier` copy.
///
/// Each namespace is verified with the key in its `keys.json`, which must be `pinned` if that is given.
pub fn check(
    registry: &Path,
    earlier: Option<&Path>,
    pinned: Option<&PublicKey>,
    limits: &Limits,
) -> Result<Checked, Error> {
    let folder = Folder::new(registry, limits);
    let modules = folder.require_modules()?;
    let mut checked = Checked::default();
    let mut keys = BTreeMap::new();
    for id in &modules {
        let namespace = id.namespace();
        let key =
            keys.entry(namespace).or_insert_with(|| checked.read_key(&folder, namespace, pinned));
        checked.check_module(&folder, id, key.as_ref());
    }
    if let Some(earlier) = earlier {
        let earlier = Folder::new(earlier, limits);
        for id in earlier.require_modules()? {
            let namespace = id.namespace();
            let old_key = earlier.key(namespace)?;
            // The key is removed, so that each namespace's change is reported once.
            let new_key = keys.remove(namespace).flatten();
            if let (Some(old_key), Some(new_key)) = (old_key, new_key) {
                checked.check_key(namespace, &old_key, &new_key);
            }
            checked.check_history(&folder, &earlier, &id)?;
        }
    }
    Ok(checked)
}

impl Checked {
    /// Reads a namespace's key, and reports it if it is not `pinned`. If it is unreadable, reports and returns `None`.
    fn read_key(
        &mut self,
        folder: &Folder<'_>,
        namespace: &str,
        pinned: Option<&PublicKey>,
    ) -> Option<PublicKey> {
        match folder.require_key(namespace) {
            Ok(key) => {
                if let Some(pinned) = pinned {
                    self.check_key(namespace, pinned, &key);
                }
                Some(key)
            }
            Err(error) => {
                self.findings.push(error.diagnose());
                None
            }
        }
    }

    /// Adds a finding if a namespace's key is not the expected one.
    fn check_key(&mut self, namespace: &str, expected: &PublicKey, found: &PublicKey) {
        if found == expected {
            return;
        }
        let message = format!(
            "the namespace {namespace} has the key {}, not {}",
            found.to_base64(),
            expected.to_base64()
        );
        self.findings.push(
            Diagnostic::new("doze::key_changed", message)
                .with_field(namespace)
                .with_hint("clients that pinned the old key will refuse it"),
        );
    }

    /// Checks one index's structure and name. With a key, also verifies its signatures and counts the valid ones.
    fn check_module(&mut self, folder: &Folder<'_>, id: &ModuleId, key: Option<&PublicKey>) {
        let index = match folder.index(id) {
            Ok(Some((index, _))) => index,
            Ok(None) => return,
            Err(error) => {
                self.findings.push(error.diagnose());
                return;
            }
        };
        let mut findings = index.structure_findings();
        if let Err(error) = index.require_identity(id) {
            findings.push(error.diagnose());
        }
        if let Some(key) = key {
            match index.verify(key) {
                Ok(()) => self.indexes += 1,
                Err(error) => findings.push(error.diagnose()),
            }
            for (_, _, artifact) in index.artifacts() {
                match artifact.verify(key) {
                    Ok(()) => self.artifacts += 1,
                    Err(error) => findings.push(error.diagnose()),
                }
            }
        }
        self.report(id, findings);
    }

    /// Reports what was removed or changed in a module since the `earlier` copy. Fails if that copy is unreadable.
    fn check_history(
        &mut self,
        folder: &Folder<'_>,
        earlier: &Folder<'_>,
        id: &ModuleId,
    ) -> Result<(), Error> {
        let findings = match (earlier.index(id)?, folder.index(id)) {
            (Some((old, _)), Ok(Some((new, _)))) => new.rewrites_since(&old),
            (_, Ok(None)) => vec![
                Diagnostic::new("doze::module_removed", "the module was removed")
                    .with_hint("restore it"),
            ],
            // An index that cannot be read has been reported already.
            _ => Vec::new(),
        };
        self.report(id, findings);
        Ok(())
    }

    /// Adds findings, each with the module's name in front of its message.
    fn report(&mut self, id: &ModuleId, findings: Vec<Diagnostic>) {
        for finding in findings {
            let message = format!("{id}: {finding}");
            self.findings.push(finding.with_message(message).with_field(id));
        }
    }
}
