//! Connections with optional mutual TLS. Each handshake takes the certificates of the moment, which
//! tonic's own TLS, fixed at start, could not.

use std::io;
use std::time::Duration;

use doorward_config::{Live, MutualTls};
use futures_util::{Stream, StreamExt};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};
use tokio_util::either::Either;

use super::discovery::Target;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_HANDSHAKES: usize = 256;

pub async fn connect(
    target: Target,
    tls: Option<Live<MutualTls>>,
) -> io::Result<TokioIo<Either<TcpStream, client::TlsStream<TcpStream>>>> {
    let stream = TcpStream::connect(&target.address).await?;
    stream.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(TokioIo::new(Either::Left(stream))) };
    let name = target.server_name.try_into().map_err(io::Error::other)?;
    Ok(TokioIo::new(Either::Right(
        TlsConnector::from(tls.get().client.clone()).connect(name, stream).await?,
    )))
}

/// The connections whose peer has a certificate from our CA.
pub fn accept(
    incoming: impl Stream<Item = io::Result<TcpStream>>,
    tls: Live<MutualTls>,
) -> impl Stream<Item = io::Result<server::TlsStream<TcpStream>>> {
    let handshake = move |stream: io::Result<TcpStream>| {
        let acceptor = TlsAcceptor::from(tls.get().server.clone());
        async move { timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream?)).await? }
    };
    incoming.map(handshake).buffer_unordered(MAX_HANDSHAKES).filter(|accepted| {
        if let Err(error) = accepted {
            tracing::warn!(reason = %error, "refused a gRPC connection");
        }
        std::future::ready(accepted.is_ok())
    })
}
