//! The socket under a connection. It notes activity, and sends cached bodies from their file.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Poll, ready};

use cache_sync::Extent;
use parking_lot::Mutex;
use rustix::net::{SendFlags, send};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

/// Watched by a slow timer, which costs a request far less than a timer of its own would.
#[derive(Default)]
pub struct Activity {
    pub progress: AtomicU64,
    /// Requests that have no response head yet.
    pub waiting: AtomicU64,
    /// Bytes have come since the last request began.
    pub has_partial_head: AtomicBool,
    pub is_h2: AtomicBool,
    /// Where the body that is being sent lies on disk.
    pub extent: Mutex<Option<Extent>>,
}

pub struct Watched {
    pub stream: TcpStream,
    pub activity: Arc<Activity>,
}

impl Watched {
    /// hyper asks for a head and a body to be written. If the body lies in the cache's file, the kernel
    /// sends those pages themselves, which saves copying them. `None` leaves it to an ordinary write.
    fn poll_send_file(
        &self,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Option<Poll<io::Result<usize>>> {
        let mut extent = self.activity.extent.lock();
        let (head, body) = match slices {
            [body] => (None, body),
            [head, body] => (Some(head), body),
            _ => return None,
        };
        let (file, mut offset) = extent.as_ref()?.locate(body)?;
        let mut write = || match head {
            Some(head) => send(&self.stream, head, SendFlags::MORE),
            None => rustix::fs::sendfile(&self.stream, file, Some(&mut offset), body.len()),
        };
        let written = loop {
            if self.stream.poll_write_ready(context).is_pending() {
                return Some(Poll::Pending);
            }
            match self.stream.try_io(Interest::WRITABLE, || Ok(write()?)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => break written.ok(),
            }
        };
        // After an error too: some file systems cannot do this, and a dead socket fails the ordinary write as well.
        if written.is_none_or(|count| head.is_none() && count == body.len()) {
            *extent = None;
        }
        written.map(|count| Poll::Ready(Ok(count)))
    }

    fn wrote(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        written.map_ok(|count| {
            self.activity.progress.fetch_add(count as u64, Relaxed);
            count
        })
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        if buffer.filled().len() > before {
            self.activity.has_partial_head.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.wrote(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let from_file = self.poll_send_file(context, slices);
        let written =
            from_file.unwrap_or_else(|| Pin::new(&mut self.stream).poll_write_vectored(context, slices));
        self.wrote(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
