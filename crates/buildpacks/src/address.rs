//! The rules for an entry's `addr`, which names an OCI image by its digest.

use plugindex_internal::oci::is_pullable;

/// Whether the address has the form `repository@algorithm:digits`, with no tag. This is the lenient rule for reading.
pub(crate) fn is_pinned(addr: &str) -> bool {
    digest_shape(addr).is_some()
}

/// Whether the address has a name that OCI clients accept, a whole SHA-256 or SHA-512 digest, and no tag.
///
/// This is the strict rule for writing and checking. Only the registry's host may have capitals.
pub(crate) fn is_pullable_by_digest(addr: &str) -> bool {
    let name = addr.split('@').next().unwrap_or_default();
    let looks_like_host = |part: &str| part.contains(['.', ':']) || part == "localhost";
    let is_valid_name = match name.split_once('/') {
        Some((host, path)) if looks_like_host(host) => has_valid_port(host) && is_pullable(path),
        _ => is_pullable(name),
    };
    is_valid_name && matches!(digest_shape(addr), Some(("sha256", 64) | ("sha512", 128)))
}

/// Whether a host has a valid port number, or no port at all.
fn has_valid_port(host: &str) -> bool {
    // An IPv6 address has colons of its own, in brackets.
    let after_address = host.rsplit(']').next().unwrap_or_default();
    after_address.split_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_ok())
}

/// Returns the digest's algorithm and number of digits, or `None` unless it is `repository@digest` with no tag.
fn digest_shape(addr: &str) -> Option<(&str, usize)> {
    let (repository, digest) = addr.split_once('@')?;
    let (algorithm, digits) = digest.split_once(':')?;
    // A colon before the last slash is a port.
    let has_tag = repository.rsplit('/').next()?.contains(':');
    let is_repository = repository.split('/').all(|part| !part.is_empty())
        && repository.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:[]".contains(c));
    let is_digest = !algorithm.is_empty()
        && algorithm.chars().all(|c| c.is_ascii_alphanumeric())
        && !digits.is_empty()
        && digits.chars().all(|c| matches!(c, '0'..='9' | 'a'..='f'));
    (is_repository && !has_tag && is_digest).then_some((algorithm, digits.len()))
}
