//! Which of a user's roles an app is told of, when there is no room for all.

use doorward_policy::Policies;
use doorward_proto::Identity;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// In a header, with everything outside ASCII. Parsers trim spaces, and split lists at commas.
pub const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b' ');

/// Those that policies ask for come first, so that they are not the ones left out.
pub fn roles_that_fit<'a>(
    identity: &'a Identity,
    policies: &Policies,
    max_bytes: usize,
) -> Vec<&'a str> {
    let all = identity.roles.iter().map(String::as_str);
    let (mut roles, others): (Vec<_>, Vec<_>) = all.partition(|role| policies.mentions(role));
    roles.extend(others);
    let mut bytes = 0;
    roles.retain(|role| {
        bytes += utf8_percent_encode(role, ESCAPED).map(str::len).sum::<usize>() + 1;
        bytes <= max_bytes
    });
    roles
}
