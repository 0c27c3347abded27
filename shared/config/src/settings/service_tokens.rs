use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA256, digest};
use doorward_session::random_token;
use secrecy::{ExposeSecret, SecretString};

use crate::Reader;

const KEY: &str = "Services.Token";
const ADVISED_LENGTH: usize = 24;

/// What the services show each other. The first token is sent; all are accepted.
#[derive(Clone, Debug)]
pub struct ServiceTokens(Vec<SecretString>);

impl ServiceTokens {
    pub(super) fn read(reader: &mut Reader) -> Option<Self> {
        let tokens = reader.required(KEY, Self::parse)?;
        if tokens.accepted().any(|token| token.len() < ADVISED_LENGTH) {
            reader.warn(KEY, "is short enough to guess; make one with `doorward keys generate`");
        }
        Some(tokens)
    }

    /// Compares digests, which have one length, so the time taken tells nothing about either text.
    pub fn accepts(&self, shown: &str) -> bool {
        let digest_of = |text: &str| digest(&SHA256, text.as_bytes());
        let shown = digest_of(shown);
        self.accepted()
            .any(|token| verify_slices_are_equal(digest_of(token).as_ref(), shown.as_ref()).is_ok())
    }

    /// Reads tokens, one a line.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let lines: Vec<&str> =
            text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        let fits_a_header =
            |line: &&str| line.len() <= 512 && line.bytes().all(|b| b.is_ascii_graphic());
        if !(1..=16).contains(&lines.len()) || !lines.iter().all(fits_a_header) {
            return Err("must be 1 to 16 lines of up to 512 ASCII characters, with no spaces");
        }
        Ok(Self(lines.into_iter().map(Into::into).collect()))
    }

    pub fn throwaway() -> Self {
        Self(vec![random_token().into()])
    }

    pub fn sent(&self) -> &str {
        self.0[0].expose_secret()
    }

    pub fn accepted(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(ExposeSecret::expose_secret)
    }
}
