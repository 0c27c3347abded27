//! A WebSocket through the reverse proxy. It lasts only while the request that opened it would still be admitted.

use std::sync::Arc;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::io::InspectReader;

use super::frames::FrameWatch;
use super::open_stream::OpenStream;
use crate::Edge;

/// Joins the two sides of a WebSocket until one closes, or it may not go on.
pub async fn tunnel(
    edge: Arc<Edge>,
    [client, app]: [OnUpgrade; 2],
    stream: Box<OpenStream>,
    _permit: OwnedSemaphorePermit,
) {
    let Ok((client, app)) = tokio::try_join!(client, app) else { return };
    let mut frames = FrameWatch::default();
    let mut client = InspectReader::new(TokioIo::new(client), |bytes: &[u8]| {
        if frames.sees_message(bytes) {
            stream.note_message();
        }
    });
    let mut app = TokioIo::new(app);
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut client, &mut app) => {}
        () = stream.until_ended(&edge) => {}
        () = stream.until_refused(&edge) => {}
    }
}
