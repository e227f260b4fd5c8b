//! The one form of every answer that is not a success.

use std::fmt::Display;

use actix_web::{
    HttpResponse, ResponseError,
    http::{StatusCode, header},
};
use proxima_api::{ApiError, ErrorCode, ErrorResponse, Pruned, PrunedResponse, SubmitResult};
use proxima_store::StoreError;

use crate::metrics::NodeMetrics;

/// What a handler gives.
pub type Answer<T> = Result<T, HttpError>;

/// An [`ApiError`] that actix can send.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct HttpError(#[from] pub ApiError);

impl HttpError {
    pub fn new(code: ErrorCode, message: impl Display) -> Self {
        Self(ApiError::new(code, message))
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(ErrorCode::NotFound, message)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(ErrorCode::Unavailable, message)
    }

    /// The cause goes to the log and not to the caller.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("cannot answer a request: {cause}");
        Self::new(
            ErrorCode::Internal,
            "the node has a fault, which its log describes",
        )
    }
}

impl From<StoreError> for HttpError {
    fn from(error: StoreError) -> Self {
        if error.is_retryable() {
            Self::unavailable("the node's database is out of reach")
        } else {
            Self::internal(error)
        }
    }
}

impl ResponseError for HttpError {
    fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.0.code.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        if let Some(seconds) = self.0.code.retry_after_seconds() {
            response.insert_header((header::RETRY_AFTER, seconds));
        }
        response.extensions_mut().insert(self.0.code);
        response.json(ErrorResponse::from(self.0.clone()))
    }
}

/// What a handler gives if its answer may lie in pruned blocks.
pub type Reading<T> = Result<T, ReadError>;

/// Why a read of the chain has no answer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Refused(HttpError),
    #[error(transparent)]
    Pruned(Pruned),
}

impl<E: Into<HttpError>> From<E> for ReadError {
    fn from(error: E) -> Self {
        Self::Refused(error.into())
    }
}

impl ResponseError for ReadError {
    fn error_response(&self) -> HttpResponse {
        match self.clone() {
            Self::Refused(error) => error.error_response(),
            Self::Pruned(error) => HttpResponse::Gone().json(PrunedResponse { error }),
        }
    }
}

/// The answer to an array of transfers. Each refusal within it is counted.
pub fn array_answer(metrics: &NodeMetrics, results: Vec<SubmitResult>) -> HttpResponse {
    for result in &results {
        if let SubmitResult::Error(error) = result {
            metrics.count_refusal(error.code);
        }
    }
    HttpResponse::Ok().json(results)
}
