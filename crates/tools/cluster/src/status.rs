//! Reads a validator's status together with its faults.

use proxima_client::{Client, ClientError, Failure, api::ValidatorStatus};

/// A validator's status, at its own URL.
pub(crate) const STATUS_PATH: &str = "/v1/status";

pub(crate) async fn fetch_status(
    client: &Client,
    path: &str,
) -> Result<ValidatorStatus, ClientError> {
    serde_json::from_slice(&client.get_bytes(path).await?).map_err(|error| ClientError {
        url: format!("{}{path}", client.url()),
        failure: Failure::Malformed(printable(&error.to_string())),
    })
}

/// Removes control characters, because a validator's words end up on a terminal.
pub(crate) fn printable(words: &str) -> String {
    words.replace(char::is_control, " ")
}
