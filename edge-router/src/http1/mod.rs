//! HTTP/1 on the image listener.
//!
//! hyper serves everything else. Here it would cost a hit about a fifth more CPU, and it cannot use
//! `sendfile`. This stays small because no route reads a body and every answer has a known length.

mod head;
mod send;

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use self::send::Sender;
use crate::activity::{Activity, Timeouts};
use crate::images::Images;
use crate::unsent::Unsent;

const HTTP_2_PREFACE: &[u8] = b"PRI ";
const READ_BYTES: usize = 2048;
const LINGER: Duration = Duration::from_secs(1);

/// Serves a connection until it ends or times out. `drain` lets the request in flight finish, then closes it.
///
/// If the client speaks HTTP/2 instead, returns the bytes that were read.
pub async fn serve(
    stream: &mut TcpStream,
    peer: SocketAddr,
    images: &Images,
    timeouts: Timeouts,
    drain: &CancellationToken,
) -> Option<Vec<u8>> {
    let (activity, unsent) = (Activity::new(), Unsent::of(stream));
    tokio::select! {
        biased;
        ended = converse(stream, peer, images, &activity, drain) => ended.ok().flatten(),
        () = activity.stalled(timeouts, unsent) => None,
    }
}

async fn converse(
    stream: &mut TcpStream,
    peer: SocketAddr,
    images: &Images,
    activity: &Activity,
    drain: &CancellationToken,
) -> io::Result<Option<Vec<u8>>> {
    let (mut received, mut sender) = (Vec::new(), Sender::new(&images.replies, activity));
    let (mut draining, mut is_first) = (pin!(drain.cancelled()), true);
    loop {
        if is_first && received.starts_with(HTTP_2_PREFACE) {
            return Ok(Some(received));
        }
        let parsed = if received.is_empty() { Ok(None) } else { head::parse(&received) };
        let last_reply = match parsed {
            Ok(Some(head)) => {
                activity.began_request(false);
                let reply = images.serve(&head.request, peer).await;
                activity.answered();
                if head.keeps_alive && !drain.is_cancelled() {
                    sender.send(stream, reply, head.is_http_1_0.then_some("keep-alive")).await?;
                    received.drain(..head.len);
                    is_first = false;
                    continue;
                }
                reply
            }
            Ok(None) => {
                let is_idle = received.is_empty();
                if !is_idle {
                    activity.read_part_of_head();
                }
                received.reserve(READ_BYTES);
                let count = tokio::select! {
                    biased;
                    count = stream.read_buf(&mut received) => count?,
                    () = &mut draining, if is_idle => 0,
                };
                if count == 0 {
                    return Ok(None);
                }
                continue;
            }
            Err(status) => {
                if head::respell(&mut received) {
                    continue;
                }
                images.refuse(status, "the request is malformed, or its headers are too large")
            }
        };
        sender.send(stream, last_reply, Some("close")).await?;
        return close(stream).await.map(|()| None);
    }
}

/// Closing with unread bytes would reset the connection, and the client could lose the end of its answer.
async fn close(stream: &mut TcpStream) -> io::Result<()> {
    stream.shutdown().await?;
    timeout(LINGER, tokio::io::copy(stream, &mut tokio::io::sink())).await?.map(drop)
}
