//! A WebSocket through the reverse proxy.

use std::sync::Arc;
use std::time::Duration;

use doorward_session::SessionId;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::sleep;

use crate::Edge;

const ENDING_POLL: Duration = Duration::from_secs(1);

/// What a WebSocket was opened with, and may not outlive.
pub struct Credential {
    pub session: Option<SessionId>,
    pub ends_at_ms: Option<u64>,
    /// A bearer token or an API key, which may be revoked before it ends.
    pub machine: Option<String>,
}

/// Joins the two sides of a WebSocket until one closes, or its credential ends.
pub async fn tunnel(
    edge: Arc<Edge>,
    [client, app]: [OnUpgrade; 2],
    credential: Credential,
    _place: OwnedSemaphorePermit,
) {
    let Ok((client, app)) = tokio::try_join!(client, app) else { return };
    let (mut client, mut app) = (TokioIo::new(client), TokioIo::new(app));
    let ended = async {
        while credential.session.is_none_or(|id| !edge.resolver.ended.contains(id))
            && credential.ends_at_ms.is_none_or(|end| edge.clock.now_ms() < end)
        {
            sleep(ENDING_POLL).await;
            if let Some(token) = &credential.machine
                && edge
                    .bearers
                    .validate(token)
                    .await
                    .is_err_and(|problem| problem.code() == "INVALID_TOKEN")
            {
                break;
            }
        }
    };
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut client, &mut app) => {}
        () = ended => {}
    }
}
