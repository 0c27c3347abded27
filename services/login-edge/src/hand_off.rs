//! Gives an app's host that the login's cookie cannot reach a cookie of its own, for the same session.
//!
//! The browser goes back and forth twice, with a sealed value that only the next step opens:
//!
//! 1. At `Services.PublicUrl`, its session gets an **offer**.
//! 2. At the app's host, it gets a nonce in a cookie, and a **claim** that holds the nonce's digest.
//! 3. At `Services.PublicUrl`, if it still has the offer's session, the claim becomes a **ticket**.
//! 4. At the app's host, if it has the nonce, the ticket is used up and becomes the cookie.
//!
//! So nobody can redeem another's ticket, push their own session on someone, or have someone fetch a
//! ticket for their nonce.

use std::time::Duration;

use axum::http::{HeaderMap, StatusCode};
use doorward_config::GuardSettings;
use doorward_policy::host_name;
use doorward_proto::Session;
use doorward_proto::storage::v1::HandOff;
use doorward_session::{Purpose, SessionId, millis, random_hex};
use doorward_web::{Params, Problem};
use url::Url;

use crate::Edge;
use crate::origins::is_internal;

pub const ROUTE: &str = "hand-off";
pub const OFFER: &str = "offer";
pub const CLAIM: &str = "claim";
pub const TICKET: &str = "ticket";
/// Half the time for which token-refresh remembers a used ticket.
const STEP_LIFE: Duration = Duration::from_secs(30);

/// Where the browser goes next.
pub struct Onward {
    pub to: Url,
    pub set_cookies: Vec<String>,
}

impl Edge {
    /// Where a hand-off begins that ends at `return_to`.
    pub(crate) fn hand_off_url(&self, return_to: &Url) -> Url {
        self.own_url_returning(ROUTE, return_to)
    }

    /// The address at which a login ends that returns to `return_to`.
    pub(crate) fn destination(&self, return_to: &Url) -> Url {
        let is_hand_off = return_to.origin() == self.site.public_url.origin()
            && self.prefix.route_in(return_to.path()) == Some(ROUTE);
        let inner = return_to.query_pairs().find(|(name, _)| is_hand_off && name == "redirect");
        inner.and_then(|(_, address)| address.parse().ok()).unwrap_or_else(|| return_to.clone())
    }

    /// Only to a configured origin that some rule guards. Any other would get a session that it has no use for.
    pub(crate) fn may_hand_off(&self, guard: &GuardSettings, to: &Url) -> bool {
        self.is_known_origin(guard, to)
            && (guard.routes.has_rule_for_host(to.host_str().unwrap_or_default())
                || guard.routes.iter().any(|route| route.host().is_none()))
    }

    pub(crate) fn offer(&self, session: &Session, return_to: &Url) -> Url {
        let hand_off = HandOff {
            session_id: session.id.clone(),
            provider: session.identity().provider.clone(),
            return_to: return_to.to_string(),
            ..HandOff::default()
        };
        self.step_at(return_to, OFFER, hand_off)
    }

    pub(crate) fn ticket_for(
        &self,
        params: &Params,
        session: Option<&Session>,
    ) -> Result<Url, Problem> {
        let (hand_off, return_to) = self.open_step(params, CLAIM)?;
        if session.is_none_or(|session| session.id != hand_off.session_id) {
            return Err(self.hand_off_failed(
                "It was begun in another browser, or you have signed out since.",
                &return_to,
            ));
        }
        Ok(self.step_at(&return_to, TICKET, HandOff { ticket_id: random_hex(), ..hand_off }))
    }

    /// The second or the fourth step.
    pub(crate) async fn hand_off_at_app(
        &self,
        host: &str,
        headers: &HeaderMap,
        params: &Params,
    ) -> Result<Onward, Problem> {
        let step = if params.get(TICKET).is_some() { TICKET } else { OFFER };
        let (hand_off, return_to) = self.open_step(params, step)?;
        let fail = |cause| self.hand_off_failed(cause, &return_to);
        let own_host = return_to.host_str().unwrap_or_default();
        // A proxy may not tell the host. The nonce then does, as browsers keep it to one host.
        let is_untold = is_internal(host) && self.origin_of(&self.guard.get(), host).is_none();
        if host_name(host) != own_host && !is_untold {
            return Err(fail("It is meant for another site."));
        }
        let jar = self.cookies.jar(headers).handed_off_to(own_host);
        if step == OFFER {
            let (cookie, challenge) = self.cookies.write_nonce(&jar, 2 * STEP_LIFE);
            let claim = HandOff { challenge: challenge.into(), ..hand_off };
            return Ok(Onward {
                to: self.step_at(&self.site.public_url, CLAIM, claim),
                set_cookies: Vec::from_iter(cookie),
            });
        }

        if !self.cookies.answers_challenge(&jar, &hand_off.challenge) {
            return Err(fail(
                "It was begun in another browser, or cookies are blocked for this site.",
            ));
        }
        // The attempt's id makes the call safe to repeat.
        let attempt = SessionId::generate(self.clock.now_ms());
        if !self.token_refresh.reserve_code(&hand_off.ticket_id, attempt).await? {
            return Err(fail("It has been used already."));
        }
        let id = hand_off.session_id.parse().map_err(|_| Problem::internal())?;
        let Some(session) = self.resolver.follow(&hand_off.provider, id, None).await? else {
            return Ok(Onward {
                to: self.login_url(self.hand_off_url(&return_to).as_str()),
                set_cookies: Vec::new(),
            });
        };
        let mut set_cookies = self.cookies.write_session(&jar, &session);
        // nginx passes on the first Set-Cookie of an answer alone.
        if set_cookies.len() > 1 {
            set_cookies = vec![self.cookies.write_reference(&jar, &session)];
        }
        set_cookies.extend(self.xsrf_cookie(&jar, &session));
        tracing::info!(session = %id, host = own_host, "handed a session off");
        Ok(Onward { to: self.lengthen(return_to.clone()).await, set_cookies })
    }

    fn step_at(&self, origin: &Url, step: &str, hand_off: HandOff) -> Url {
        let hand_off =
            HandOff { expires_at_ms: self.clock.now_ms() + millis(STEP_LIFE), ..hand_off };
        let mut url = origin.clone();
        url.set_path(&self.prefix.path(ROUTE));
        url.set_fragment(None);
        url.query_pairs_mut()
            .clear()
            .append_pair(step, &self.cookies.seal(Purpose::HandOff { step }, &hand_off));
        url
    }

    fn open_step(&self, params: &Params, step: &str) -> Result<(HandOff, Url), Problem> {
        let opened = self
            .cookies
            .open::<HandOff>(Purpose::HandOff { step }, params.require(step)?.as_bytes())
            .ok();
        let opened = opened.and_then(|hand_off| Some((hand_off.return_to.parse().ok()?, hand_off)));
        match opened.filter(|(return_to, _)| self.may_hand_off(&self.guard.get(), return_to)) {
            Some((return_to, hand_off)) if self.clock.now_ms() < hand_off.expires_at_ms => {
                Ok((hand_off, return_to))
            }
            Some((return_to, _)) => {
                Err(self.hand_off_failed("It took more than 30 seconds.", &return_to))
            }
            None => Err(self.hand_off_failed("The link is not valid.", &self.site.url("/"))),
        }
    }

    /// With a link, since a redirect could loop.
    fn hand_off_failed(&self, cause: &'static str, return_to: &Url) -> Problem {
        tracing::warn!(
            scheme = "hand-off",
            host = return_to.host_str(),
            reason = cause,
            "authentication failed"
        );
        Problem::new(
            StatusCode::FORBIDDEN,
            "HAND_OFF_FAILED",
            "Your sign-in could not be passed to this app",
        )
        .because(cause)
        .with_action("Try again", self.hand_off_url(return_to))
        .with_home(self.site.url("/"))
    }
}
