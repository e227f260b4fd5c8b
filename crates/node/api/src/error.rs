//! Refusals: their codes, their HTTP statuses, and whether to try again.

use std::fmt;

use proxima_ledger::TransferError;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::limits::{MAX_MESSAGE_CHARS, RETRY_AFTER_SECONDS};

macro_rules! error_codes {
    ($($(#[doc = $doc:literal])+ $name:ident = $text:literal, $status:literal;)+) => {
        /// Why a request, or one transfer of an array, was refused.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "snake_case")]
        pub enum ErrorCode {
            $($(#[doc = $doc])+ $name,)+
        }

        impl ErrorCode {
            pub const ALL: &[ErrorCode] = &[$(Self::$name),+];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)+
                }
            }

            pub fn http_status(self) -> u16 {
                match self {
                    $(Self::$name => $status,)+
                }
            }
        }
    };
}

error_codes! {
    /// The body is not JSON, or is neither an object nor an array.
    MalformedJson = "malformed_json", 400;
    /// A field or parameter is missing, unknown or not valid. The message names it.
    MalformedField = "malformed_field", 400;
    /// The signature is not the sender's over this transfer on this chain.
    BadSignature = "bad_signature", 400;
    /// The transfer's `chain_id` is another network's.
    WrongChain = "wrong_chain", 400;
    /// The account lives in another shard than this validator's.
    WrongShard = "wrong_shard", 400;
    /// No such route, transfer, block or node.
    NotFound = "not_found", 404;
    /// The route does not take this method.
    MethodNotAllowed = "method_not_allowed", 405;
    /// Another transfer has been executed with this nonce, or this one in a block that is pruned.
    NonceUsed = "nonce_used", 409;
    /// Another transfer is waiting with this nonce.
    NonceTaken = "nonce_taken", 409;
    /// The body or the array is over its limit.
    TooLarge = "too_large", 413;
    /// The sender is unknown, or its balance is below the amount.
    Unfunded = "unfunded", 422;
    /// The nonce is too far ahead of the account's for the transfer to wait in the mempool.
    NonceTooFar = "nonce_too_far", 429;
    /// The mempool, or the queue in front of it, has no room.
    PoolFull = "pool_full", 429;
    /// The transfer's lane has too much that its destination has not applied.
    LaneBacklog = "lane_backlog", 429;
    /// A fault in the node.
    Internal = "internal", 500;
    /// The validator is catching up with its shard.
    Syncing = "syncing", 503;
    /// A store or shard that the answer needs is out of reach.
    Unavailable = "unavailable", 503;
}

impl ErrorCode {
    /// Whether the very same request may succeed later.
    pub fn is_retryable(self) -> bool {
        matches!(self.http_status(), 429 | 503)
    }

    /// The `Retry-After` header that goes with this code, if any.
    pub fn retry_after_seconds(self) -> Option<u64> {
        self.is_retryable().then_some(RETRY_AFTER_SECONDS)
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

/// A refusal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{message} ({code})")]
pub struct ApiError {
    pub code: ErrorCode,
    pub message: String,
    /// Whether the very same request may succeed later.
    pub retryable: bool,
}

impl ApiError {
    /// A long message is cut, because it may quote the caller's input.
    pub fn new(code: ErrorCode, message: impl fmt::Display) -> Self {
        Self {
            code,
            message: message
                .to_string()
                .chars()
                .take(MAX_MESSAGE_CHARS)
                .collect(),
            retryable: code.is_retryable(),
        }
    }

    /// A field or parameter that is not valid.
    pub fn field(name: &str, cause: impl fmt::Display) -> Self {
        Self::new(ErrorCode::MalformedField, format_args!("`{name}`: {cause}"))
    }
}

impl From<TransferError> for ApiError {
    fn from(error: TransferError) -> Self {
        match error {
            TransferError::Signature => Self::new(ErrorCode::BadSignature, error),
            TransferError::Amount => Self::field("amount", error),
            TransferError::Nonce => Self::field("nonce", error),
        }
    }
}

/// The body of every answer that is not a success.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ErrorResponse {
    pub error: ApiError,
}

impl From<ApiError> for ErrorResponse {
    fn from(error: ApiError) -> Self {
        Self { error }
    }
}
