//! Why a request failed.

use std::time::Duration;

use proxima_ledger::Height;

use crate::api::{ApiError, ErrorCode, Pruned, limits::MAX_RESPONSE_BYTES};

/// A failed request, with the URL that it went to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{url}: {failure}")]
pub struct ClientError {
    pub url: String,
    pub failure: Failure,
}

/// What went wrong with a request.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("not a usable URL: {0}")]
    Url(String),
    /// The connection could not be made, or broke. The node may have acted on the request.
    #[error("out of reach: {0}")]
    Unreachable(String),
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    #[error("{error}")]
    Refused {
        error: ApiError,
        retry_after: Option<Duration>,
    },
    /// The answer may lie in blocks that the node no longer keeps.
    #[error("{0}")]
    Pruned(Pruned),
    /// A proxy answered 429 or 503 for as long as the client would wait.
    #[error(
        "a proxy before the node keeps answering HTTP status {status}{}; raise its rate limit, or try later",
        .retry_after.map(|wait| format!(", and asks for a wait of {wait:?}")).unwrap_or_default()
    )]
    Limited {
        status: u16,
        retry_after: Option<Duration>,
    },
    /// A failure without the API's error body, as a proxy or another kind of server gives.
    #[error("{}HTTP status {status}", meaning_of(*.status))]
    Status {
        status: u16,
        retry_after: Option<Duration>,
    },
    #[error("the answer is over {MAX_RESPONSE_BYTES} bytes")]
    TooLarge,
    #[error("the answer is not what a Proxima node gives: {0}")]
    Malformed(String),
}

fn meaning_of(status: u16) -> &'static str {
    match status {
        401 | 403 => {
            "access is refused (give --token-file, PROXIMA_TOKEN, or USER:PASSWORD@ in the URL): "
        }
        _ => "",
    }
}

impl ClientError {
    /// Whether the answer may lie in blocks that the node no longer keeps.
    pub fn is_pruned(&self) -> bool {
        matches!(self.failure, Failure::Pruned(_))
    }

    /// The last block that the node no longer keeps, if the answer may lie in such blocks.
    pub fn last_pruned_block(&self) -> Option<Height> {
        match &self.failure {
            Failure::Pruned(pruned) => pruned.oldest_block.0.checked_sub(1).map(Height),
            _ => None,
        }
    }

    /// The node's own refusal, if it gave one.
    pub fn api_error(&self) -> Option<&ApiError> {
        match &self.failure {
            Failure::Refused { error, .. } => Some(error),
            _ => None,
        }
    }

    pub fn code(&self) -> Option<ErrorCode> {
        self.api_error().map(|error| error.code)
    }

    /// Whether the very same request may succeed later.
    pub fn is_retryable(&self) -> bool {
        match &self.failure {
            Failure::Unreachable(_) | Failure::Timeout(_) | Failure::Limited { .. } => true,
            Failure::Refused { error, .. } => error.code.is_retryable(),
            Failure::Status { status, .. } => matches!(status, 408 | 429 | 502..=504),
            Failure::Url(_) | Failure::Pruned(_) | Failure::TooLarge | Failure::Malformed(_) => {
                false
            }
        }
    }
}

/// Only the API's own `not_found` means "none": a bare 404 is some other server's.
pub(crate) fn if_found<T>(result: Result<T, ClientError>) -> Result<Option<T>, ClientError> {
    match result {
        Err(error) if error.code() == Some(ErrorCode::NotFound) => Ok(None),
        result => result.map(Some),
    }
}
