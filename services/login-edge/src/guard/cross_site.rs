//! Requests that another site's page has made a browser send with the user's credentials.

use axum::http::header::{ORIGIN, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE};
use constant_time_eq::constant_time_eq;
use doorward_config::GuardSettings;
use doorward_policy::Terms;
use doorward_proto::Session;
use doorward_web::is_cross_site;

use super::request::GuardedRequest;
use crate::Edge;
use crate::cookies::xsrf_token;

impl Edge {
    pub(super) fn is_forged(
        &self,
        guard: &GuardSettings,
        terms: &Terms,
        request: &GuardedRequest<'_>,
        session: &Session,
    ) -> bool {
        let shows_token = || {
            let shown = request.headers.get("x-xsrf-token");
            shown.is_some_and(|shown| {
                constant_time_eq(shown.as_bytes(), xsrf_token(session).as_bytes())
            })
        };
        self.is_cross_site_action(guard, request)
            || (!request.method.is_safe() && terms.needs_xsrf_token && !shows_token())
    }

    /// A WebSocket opens with a GET, but can then act, and its opening can carry no header of the page's.
    pub(super) fn is_cross_site_action(
        &self,
        guard: &GuardSettings,
        request: &GuardedRequest<'_>,
    ) -> bool {
        let opens_socket = || {
            [UPGRADE, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION]
                .iter()
                .any(|name| request.headers.contains_key(name))
        };
        // Chromium sends no Sec-Fetch-Site with a WebSocket, and a rule's host need not be an allowed origin.
        let is_from_app_itself = || {
            let both = self.origin_of(guard, request.host).zip(request.headers.get(ORIGIN));
            both.is_some_and(|(own, sender)| *sender == own.origin().ascii_serialization())
        };
        (!request.method.is_safe() || opens_socket())
            && is_cross_site(request.headers, &self.site)
            && !is_from_app_itself()
    }
}
