//! `send` costs the kernel less than `writev`, by more than it costs to join a few small pieces.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const MAX_JOINED_BYTES: usize = 2048;

/// A stream that writes in one piece what is small enough. hyper can do that too, but then copies
/// bodies of any size, into a buffer that each connection keeps.
pub struct SmallWrites<S>(pub S);

impl<S: AsyncRead + Unpin> AsyncRead for SmallWrites<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for SmallWrites<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [only] = slices {
            return self.poll_write(context, only);
        }
        if slices.iter().map(|slice| slice.len()).sum::<usize>() > MAX_JOINED_BYTES {
            return Pin::new(&mut self.0).poll_write_vectored(context, slices);
        }
        let (mut joined, mut length) = ([0; MAX_JOINED_BYTES], 0);
        for slice in slices {
            joined[length..][..slice.len()].copy_from_slice(slice);
            length += slice.len();
        }
        self.poll_write(context, &joined[..length])
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

    #[tokio::test]
    async fn the_pieces_arrive_whole_and_in_order_on_both_sides_of_the_bound() {
        for size in [0, MAX_JOINED_BYTES - 4, MAX_JOINED_BYTES - 3] {
            let (mut stream, body) = (SmallWrites(Vec::new()), vec![b'x'; size]);
            let written =
                stream.write_vectored(&[IoSlice::new(b"head"), IoSlice::new(&body)]).await;
            assert_eq!((written.unwrap(), stream.0), (size + 4, [b"head", &body[..]].concat()));
        }
    }
}
