//! The HTTP server that both services run: its limits, errors, metrics and request ids.

mod answers;
mod body;
mod concurrency;
mod connections;
mod draining;
mod error;
mod request;
mod room;
mod route;
mod shared;

use std::{
    io,
    net::TcpListener,
    sync::Arc,
    time::{Duration, Instant},
};

use actix_web::{
    App, HttpMessage, HttpServer,
    body::MessageBody,
    dev::{Server, ServiceRequest, ServiceResponse},
    http::header::{self, HeaderName, HeaderValue},
    middleware::{Next, from_fn},
    web::{self, Data, ServiceConfig},
};
use proxima_api::ErrorCode;
use uuid::Uuid;

pub use body::{Body, BodyBudget};
pub use concurrency::ConcurrencyLimit;
pub use draining::Draining;
pub use error::{Answer, HttpError, ReadError, Reading, array_answer};
pub use request::{RequestId, parameter, query};
pub use route::{get, post};
pub use shared::{Documents, metrics_page, openapi, route_labels};

use crate::{
    config::{DEFAULT_HTTP_CONNECTIONS, DEFAULT_HTTP_WORKERS, Limits},
    metrics::NodeMetrics,
};
use answers::{AnswerBudget, within_budget};
use connections::{Connection, Connections};
use route::{UNMATCHED, no_such_route};

/// Names a request in its answer, and in the logs of every node that it passes.
pub const REQUEST_ID: &str = "x-request-id";

/// Connections that the kernel holds until they are accepted.
const LISTEN_BACKLOG: i32 = 1024;
const HEADER_DEADLINE: Duration = Duration::from_secs(10);
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A node's API, ready to be served.
pub struct Api {
    pub listener: TcpListener,
    pub limits: Limits,
    pub metrics: Arc<NodeMetrics>,
    pub documents: Documents,
    /// Adds the service's own state and routes.
    pub routes: Arc<dyn Fn(&mut ServiceConfig) + Send + Sync>,
}

impl Api {
    pub(crate) fn server(self) -> io::Result<Server> {
        let (metrics, documents) = (Data::from(self.metrics), Data::new(self.documents));
        let (routes, bodies) = (self.routes, Data::new(BodyBudget::default()));
        let answers = Data::new(AnswerBudget::default());
        tokio::spawn(answers.clone().into_inner().keep_deadlines());
        let app = move || {
            App::new()
                .app_data(metrics.clone())
                .app_data(documents.clone())
                .app_data(bodies.clone())
                .app_data(answers.clone())
                .wrap(from_fn(within_budget))
                .wrap(from_fn(record_request))
                .wrap(from_fn(draining::close_if_draining))
                .wrap(from_fn(until_closed))
                .configure(|config| routes(config))
                .configure(shared::routes)
                .default_service(web::to(no_such_route))
        };
        let workers = self.limits.http_workers.unwrap_or(DEFAULT_HTTP_WORKERS);
        let connections = self
            .limits
            .http_connections
            .unwrap_or(DEFAULT_HTTP_CONNECTIONS);
        socket2::SockRef::from(&self.listener).listen(LISTEN_BACKLOG)?;
        let open = Connections::new(connections);
        tokio::spawn(open.clone().keep_room());
        let server = HttpServer::new(app)
            .on_connect(move |stream, data| {
                if let Some(stream) = stream.downcast_ref() {
                    #[cfg(target_os = "linux")]
                    limit_unsent(stream);
                    data.insert(open.register(stream));
                }
            })
            .workers(workers)
            .max_connections(connections.div_ceil(workers))
            .client_request_timeout(HEADER_DEADLINE)
            .keep_alive(KEEP_ALIVE)
            .tcp_nodelay(true)
            .disable_signals();
        Ok(server.listen(self.listener)?.run())
    }
}

/// The kernel would otherwise keep megabytes for a client that does not read, for as long as it stays.
#[cfg(target_os = "linux")]
fn limit_unsent(stream: &tokio::net::TcpStream) {
    const MAX_UNSENT_BYTES: u32 = 64 << 10;
    let socket = socket2::SockRef::from(stream);
    let limited = (socket.set_tcp_notsent_lowat(MAX_UNSENT_BYTES))
        .and(socket.set_tcp_user_timeout(Some(answers::ANSWER_DEADLINE)));
    if let Err(error) = limited {
        tracing::debug!("cannot limit what a connection leaves unsent: {error}");
    }
}

/// Ends a request when its connection is closed to make room. A long poll would otherwise go on
/// holding that connection's slot.
async fn until_closed(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let Some(closed) = request.conn_data().map(Connection::note_request) else {
        return next.call(request).await;
    };
    tokio::select! {
        response = next.call(request) => response,
        () = closed.notified() => Err(HttpError::unavailable("too many connections").into()),
    }
}

/// Gives a request its id, and counts and logs its answer.
async fn record_request(
    metrics: Data<NodeMetrics>,
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let started = Instant::now();
    let given = request.headers().get(REQUEST_ID);
    let id = given
        .and_then(|id| Uuid::try_parse_ascii(id.as_bytes()).ok())
        .unwrap_or_else(Uuid::new_v4);
    request.extensions_mut().insert(RequestId(id));

    let mut response = next.call(request).await?;

    let route = response.request().match_pattern();
    let route = route.as_deref().unwrap_or(UNMATCHED);
    let status = response.status().as_u16();
    let class = match status {
        ..400 => "2xx",
        400..500 => "4xx",
        500.. => "5xx",
    };
    metrics
        .http_requests
        .with_label_values(&[route, class])
        .inc();
    metrics
        .http_seconds
        .with_label_values(&[route])
        .observe(started.elapsed().as_secs_f64());
    if let Some(code) = response.response().extensions().get::<ErrorCode>() {
        metrics.count_refusal(*code);
    }
    tracing::debug!(%id, route, status, "answered");
    let headers = response.headers_mut();
    headers.insert(
        HeaderName::from_static(REQUEST_ID),
        HeaderValue::try_from(id.to_string())?,
    );
    // Errors quote the caller's text, which no browser is to take for a page.
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    Ok(response)
}
