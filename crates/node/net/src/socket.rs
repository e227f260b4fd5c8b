//! The TCP socket under TLS: its options, and the count of what is written to it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, lookup_host};

use crate::{Meter, Peer};

/// Gives `work` a deadline.
pub(crate) async fn within<T>(
    patience: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    tokio::time::timeout(patience, work).await?
}

/// Resolves a name and tries its addresses in turn. They split the patience, so that a silent one
/// cannot hide the next.
pub(crate) async fn connect(name: &str, patience: Duration) -> io::Result<TcpStream> {
    let addresses: Vec<_> = within(patience, lookup_host(name)).await?.collect();
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "the name has no address");
    for address in &addresses {
        match within(
            patience / addresses.len() as u32,
            TcpStream::connect(address),
        )
        .await
        {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// Bytes that one socket has written and the meter has not yet heard of.
pub(crate) struct Tally {
    meter: Arc<dyn Meter>,
    peer: OnceLock<Peer>,
    unreported_bytes: AtomicU64,
}

impl Tally {
    pub fn identify(&self, peer: Peer) {
        self.peer.get_or_init(|| peer);
    }

    /// Reports it all as overhead, but for `frame_bytes` that were reported as frames.
    pub fn settle(&self, frame_bytes: u64) {
        let written = self.unreported_bytes.swap(0, Ordering::Relaxed);
        if written > frame_bytes {
            self.meter
                .overhead(self.peer.get().copied(), written - frame_bytes);
        }
    }

    fn add(&self, bytes: usize) -> usize {
        self.unreported_bytes
            .fetch_add(bytes as u64, Ordering::Relaxed);
        bytes
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.settle(0);
    }
}

pub(crate) struct Socket {
    stream: TcpStream,
    pub tally: Arc<Tally>,
}

impl Socket {
    pub fn new(stream: TcpStream, patience: Duration, meter: Arc<dyn Meter>) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        // Two parts of silence and three unanswered probes make up the patience. The kernel counts
        // these in whole seconds.
        let part = (patience / 5).max(Duration::from_secs(1));
        let keepalive = TcpKeepalive::new()
            .with_time(2 * part)
            .with_interval(part)
            .with_retries(3);
        let options = SockRef::from(&stream);
        options.set_tcp_keepalive(&keepalive)?;
        // Without this, unacknowledged data is retransmitted ever more rarely for many minutes.
        #[cfg(target_os = "linux")]
        options.set_tcp_user_timeout(Some(patience))?;

        let tally = Tally {
            meter,
            peer: OnceLock::new(),
            unreported_bytes: AtomicU64::new(0),
        };
        Ok(Self {
            stream,
            tally: Arc::new(tally),
        })
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write_vectored(cx, slices))?;
        Poll::Ready(Ok(self.tally.add(written)))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
