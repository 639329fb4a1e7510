//! Writes an HTTP/1.1 answer to its socket.

use std::io::{self, IoSlice};
use std::os::fd::AsFd;
use std::time::{SystemTime, UNIX_EPOCH};

use cache_sync::Extent;
use fanlight_system::system;
use futures::TryStreamExt;
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::TcpStream;

use crate::activity::Activity;
use crate::reply::{HeaderSink, Payload, Replies, Reply};

/// A small body costs little to copy, and one `writev` saves a system call over `sendfile`.
const MIN_SENDFILE_BYTES: usize = 16 * 1024;

struct Lines<'a>(&'a mut Vec<u8>);

impl HeaderSink for Lines<'_> {
    /// Inlined, each name is copied by a few stores instead of a call.
    #[inline(always)]
    fn put(&mut self, name: &'static str, value: &str) {
        self.0.extend_from_slice(b"\r\n");
        self.0.extend_from_slice(name.as_bytes());
        self.0.extend_from_slice(b": ");
        self.0.extend_from_slice(value.as_bytes());
    }
}

pub struct Sender<'a> {
    replies: &'a Replies,
    activity: &'a Activity,
    head: Vec<u8>,
    /// The `Date` header, and the second that it stands for.
    date: (String, Option<u64>),
}

impl<'a> Sender<'a> {
    pub fn new(replies: &'a Replies, activity: &'a Activity) -> Sender<'a> {
        Sender { replies, activity, head: Vec::new(), date: Default::default() }
    }

    /// `connection` is the header of that name. After an error the answer is cut short, so the socket must be closed.
    pub async fn send(
        &mut self,
        stream: &mut TcpStream,
        reply: Reply,
        connection: Option<&str>,
    ) -> io::Result<()> {
        self.compose_head(&reply, connection);
        match reply.content {
            Payload::Bytes(body, Some(extent)) if body.len() >= MIN_SENDFILE_BYTES => {
                let rest = self.send_file(stream, &body, &extent).await?;
                self.write(stream, [rest]).await
            }
            Payload::Bytes(body, _) => self.write(stream, [&self.head, &body]).await,
            Payload::Chunks(mut chunks, mut left) => {
                self.write(stream, [&self.head]).await?;
                while left > 0 {
                    let chunk = chunks.try_next().await.map_err(io::Error::other)?;
                    let chunk = chunk.ok_or(io::ErrorKind::UnexpectedEof)?;
                    left = left.checked_sub(chunk.len() as u64).ok_or(io::ErrorKind::InvalidData)?;
                    self.write(stream, [&chunk]).await?;
                }
                Ok(())
            }
        }
    }

    fn compose_head(&mut self, reply: &Reply, connection: Option<&str>) {
        let now = SystemTime::now().max(UNIX_EPOCH);
        let second = now.duration_since(UNIX_EPOCH).ok().map(|time| time.as_secs());
        if second != self.date.1 {
            self.date = (httpdate::fmt_http_date(now), second);
        }
        let head = &mut self.head;
        head.clear();
        for part in
            ["HTTP/1.1 ", reply.status.as_str(), " ", reply.status.canonical_reason().unwrap_or_default()]
        {
            head.extend_from_slice(part.as_bytes());
        }
        self.replies.headers(reply, &mut Lines(head));
        Lines(head).put("date", &self.date.0);
        if let Some(connection) = connection {
            Lines(head).put("connection", connection);
        }
        head.extend_from_slice(b"\r\n\r\n");
    }

    async fn write<const N: usize>(&self, stream: &mut TcpStream, parts: [&[u8]; N]) -> io::Result<()> {
        let mut slices = parts.map(IoSlice::new);
        let (mut rest, mut written) = (&mut slices[..], 0);
        loop {
            IoSlice::advance_slices(&mut rest, written);
            if rest.is_empty() {
                return Ok(());
            }
            written = self.count(stream.write_vectored(rest).await?)?;
        }
    }

    /// Has the kernel send the cache's own pages, which saves copying them. Some file systems cannot,
    /// so this returns what is left of the body.
    async fn send_file<'b>(
        &self,
        stream: &TcpStream,
        mut body: &'b [u8],
        extent: &Extent,
    ) -> io::Result<&'b [u8]> {
        let mut head = &self.head[..];
        while !head.is_empty() {
            let send = || system().send_head(stream.as_fd(), head);
            head = &head[self.count(stream.async_io(Interest::WRITABLE, send).await?)?..];
        }
        while let Some((file, offset)) = extent.locate(body).filter(|_| !body.is_empty()) {
            let send = || system().send_file(stream.as_fd(), file, offset, body.len());
            match stream.async_io(Interest::WRITABLE, send).await.and_then(|sent| self.count(sent)) {
                Ok(sent) => body = &body[sent..],
                Err(_) => break,
            }
        }
        Ok(body)
    }

    fn count(&self, written: usize) -> io::Result<usize> {
        self.activity.wrote(written);
        if written == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(written) }
    }
}
