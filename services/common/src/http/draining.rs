//! Sends clients elsewhere before a server stops.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use actix_web::{
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::ConnectionType,
    middleware::Next,
};

/// A switch that a service adds to its application's data. Once it is on, each answer closes its
/// connection, so the client's next request goes through the load balancer again.
#[derive(Clone, Debug, Default)]
pub struct Draining(Arc<AtomicBool>);

impl Draining {
    pub fn start(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn has_started(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

pub(super) async fn close_if_draining(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let mut response = next.call(request).await?;
    if (response.request().app_data()).is_some_and(Draining::has_started) {
        (response.response_mut().head_mut()).set_connection_type(ConnectionType::Close);
    }
    Ok(response)
}
