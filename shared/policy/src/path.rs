//! A request's path as whole, decoded segments, where servers agree on what those are.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

const MAX_PATH_BYTES: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the address is ambiguous: {0}")]
pub struct AmbiguousPath(pub(crate) &'static str);

/// An address as its host, if it has one, and its target. Unlike a URL parser, this tidies nothing.
pub fn split_address(address: &str) -> (&str, &str) {
    let rest = ["https://", "http://"]
        .iter()
        .find_map(|scheme| address.strip_prefix(scheme))
        .unwrap_or(address);
    match rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len())) {
        (host, target) if target.starts_with('/') => (host, target),
        (host, _) => (host, "/"),
    }
}

/// `target` may have a query.
pub(crate) fn segments(target: &str) -> Result<Vec<Cow<'_, str>>, AmbiguousPath> {
    raw_segments(target)?.map(decode).collect()
}

pub(crate) fn raw_segments(
    target: &str,
) -> Result<impl Iterator<Item = &str> + Clone, AmbiguousPath> {
    let path = target.split('?').next().unwrap_or_default();
    let rest = path.strip_prefix('/').ok_or(AmbiguousPath("it does not start with a slash"))?;
    if path.len() > MAX_PATH_BYTES || path.contains('#') {
        return Err(AmbiguousPath("it is too long, or has a fragment"));
    }
    Ok(rest.split_terminator('/'))
}

/// A segment as the most forgiving servers read it: without parameters, outer spaces, trailing
/// dots or letter case, and decoded once more.
pub(crate) fn normalize_segment(segment: &str) -> Cow<'_, str> {
    if is_plain(segment) {
        return segment.into();
    }
    let decoded = percent_decode_str(segment).decode_utf8_lossy();
    decoded
        .split([';', '?', '#'])
        .next()
        .unwrap_or_default()
        .trim_end_matches(['.', ' '])
        .trim_start()
        .replace('İ', "i")
        .to_uppercase()
        .to_lowercase()
        .into()
}

/// Every server reads such a segment as it stands.
fn is_plain(segment: &str) -> bool {
    !segment.is_empty()
        && segment.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}

pub(crate) fn decode(segment: &str) -> Result<Cow<'_, str>, AmbiguousPath> {
    if is_plain(segment) {
        return Ok(segment.into());
    }
    if segment.is_empty() {
        return Err(AmbiguousPath("it has an empty segment"));
    }
    let is_escape = |after: &str| {
        after.get(..2).is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    if !segment.split('%').skip(1).all(is_escape) {
        return Err(AmbiguousPath("it has a broken escape"));
    }
    let decoded =
        percent_decode_str(segment).decode_utf8().map_err(|_| AmbiguousPath("it is not UTF-8"))?;
    if percent_decode_str(&decoded)
        .any(|byte| matches!(byte, b'/' | b'\\') || byte.is_ascii_control())
    {
        return Err(AmbiguousPath("a segment holds a slash, a backslash or a control character"));
    }
    if percent_decode_str(&decoded).decode_utf8_lossy().split('%').skip(1).any(is_escape) {
        return Err(AmbiguousPath("it is encoded more than twice"));
    }
    if normalize_segment(&decoded).is_empty() && !decoded.starts_with(['?', '#']) {
        return Err(AmbiguousPath("it has a dot segment"));
    }
    Ok(decoded)
}
