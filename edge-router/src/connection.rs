//! One connection: HTTP/1.1 or cleartext HTTP/2, with limits on what a client may hold.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_sync::Extent;
use http::{Request, Response, Version};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::net::TcpStream;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::socket::{Activity, Watched};

/// The request line and all headers; more gets 431.
pub const MAX_HEAD_BYTES: usize = 32 * 1024;
const MAX_H2_STREAMS: u32 = 128;
/// A client must read this much in each idle timeout. A request counts as much.
const MIN_PROGRESS: u64 = 4096;
const CHECKS_PER_TIMEOUT: u32 = 4;

#[derive(Clone, Copy)]
pub struct Timeouts {
    pub header: Duration,
    pub idle: Duration,
}

struct Waiting(Arc<Activity>);

impl Waiting {
    fn begin(activity: &Arc<Activity>, version: Version) -> Waiting {
        activity.is_h2.store(version == Version::HTTP_2, Relaxed);
        activity.has_partial_head.store(false, Relaxed);
        activity.progress.fetch_add(MIN_PROGRESS, Relaxed);
        activity.waiting.fetch_add(1, Relaxed);
        Waiting(activity.clone())
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Relaxed);
    }
}

/// Serves a connection until it ends or times out. `drain` lets the requests in flight finish, then closes it.
pub async fn serve<F, B>(
    stream: TcpStream,
    timeouts: Timeouts,
    drain: CancellationToken,
    handle: impl Fn(Request<Incoming>) -> F,
) where
    F: Future<Output = Response<B>> + Send + 'static,
    B: http_body::Body<Data: Send, Error: Into<Box<dyn std::error::Error + Send + Sync>>> + Send + 'static,
{
    let activity = Arc::new(Activity::default());
    let service = service_fn(|request: Request<Incoming>| {
        let waiting = Waiting::begin(&activity, request.version());
        let response = handle(request);
        async move {
            let mut response = response.await;
            if let Some(extent) = response.extensions_mut().remove::<Extent>() {
                *waiting.0.extent.lock() = Some(extent);
            }
            drop(waiting);
            Ok::<_, std::convert::Infallible>(response)
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(MAX_HEAD_BYTES).writev(true).half_close(true);
    builder.http2().max_header_list_size(MAX_HEAD_BYTES as u32).max_concurrent_streams(MAX_H2_STREAMS);
    let io = TokioIo::new(Watched { stream, activity: activity.clone() });
    let mut connection = pin!(builder.serve_connection(io, service));
    let mut stalled = pin!(stall(&activity, timeouts));
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = &mut stalled => return,
        () = drain.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    tokio::select! { _ = connection => {}, () = stalled => {} }
}

/// Returns once the client has been too slow or idle for too long.
async fn stall(activity: &Activity, timeouts: Timeouts) {
    let tick = timeouts.header.min(timeouts.idle) / CHECKS_PER_TIMEOUT;
    let (mut mark, mut last) = (0, 0);
    let (mut idle, mut in_head) = (Duration::ZERO, Duration::ZERO);
    while idle < timeouts.idle && in_head < timeouts.header {
        sleep(tick).await;
        let progress = activity.progress.load(Relaxed);
        let is_busy = activity.waiting.load(Relaxed) > 0;
        if is_busy || progress - mark >= MIN_PROGRESS {
            (mark, idle) = (progress, Duration::ZERO);
        } else {
            idle += tick;
        }
        // HTTP/2 sends control frames between requests, so only the idle timeout applies to it.
        let is_in_head = activity.has_partial_head.load(Relaxed) && !activity.is_h2.load(Relaxed);
        in_head = if is_in_head && !is_busy && progress == last { in_head + tick } else { Duration::ZERO };
        last = progress;
    }
}
