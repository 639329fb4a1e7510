//! The admin listener's routes.

mod guard;
mod stats;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use fanlight_settings::HttpSettings;
use http::StatusCode;
use tokio_util::sync::CancellationToken;

use crate::Wiring;

struct Admin {
    wiring: Wiring,
    settings: HttpSettings,
    images_address: SocketAddr,
    draining: CancellationToken,
}

type Shared = State<Arc<Admin>>;

pub fn router(
    wiring: Wiring,
    settings: &HttpSettings,
    images_address: SocketAddr,
    draining: CancellationToken,
) -> Router {
    let admin = Arc::new(Admin { wiring, settings: settings.clone(), images_address, draining });
    Router::new()
        .route("/metrics", get(stats::metrics))
        .route("/stats", get(stats::stats))
        .route_layer(from_fn_with_state(admin.clone(), guard::require_token))
        // A load balancer cannot send a token, and these tell nothing that the image listener does not.
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(readiness))
        .layer(from_fn_with_state(admin.clone(), guard::refuse_foreign_sites))
        .with_state(admin)
}

/// The store has no say in this: an edge that cannot reach it still serves its cache.
async fn readiness(State(admin): Shared) -> (StatusCode, &'static str) {
    if admin.draining.is_cancelled() {
        (StatusCode::SERVICE_UNAVAILABLE, "draining\n")
    } else {
        (StatusCode::OK, "ready\n")
    }
}
