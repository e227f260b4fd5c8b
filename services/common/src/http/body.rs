//! Reading request bodies, within bounds on each one's size and time and on all of them together.

use std::{sync::Arc, time::Duration};

use actix_web::web::Payload;
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use proxima_api::{ErrorCode, limits::MAX_BODY_BYTES};
use tokio::time::timeout;

use super::{
    Answer, HttpError,
    room::{Claim, Room},
};

/// How long an upload waits while whole bodies fill the room.
const ROOM_DEADLINE: Duration = Duration::from_secs(1);
/// How much of a refused body is read and thrown away before the connection is closed instead.
const MAX_DISCARDED_BYTES: usize = 8 * MAX_BODY_BYTES;
const BODY_DEADLINE: Duration = Duration::from_secs(20);

/// A whole body. It counts against its node's budget until it is dropped.
pub struct Body {
    pub bytes: Bytes,
    _claim: Claim,
}

/// The memory that all request bodies on one node may take together.
#[derive(Default)]
pub struct BodyBudget(Arc<Room>);

impl BodyBudget {
    /// Reads a body of any content type, unless `verdict` already refuses the request.
    pub async fn read(&self, mut payload: Payload, verdict: Answer<()>) -> Answer<Body> {
        let reading = async {
            let body = match verdict {
                Ok(()) => self.collect(&mut payload).await,
                Err(refusal) => Err(refusal),
            };
            if body.is_err() {
                discard(&mut payload).await;
            }
            body
        };
        timeout(BODY_DEADLINE, reading).await.unwrap_or_else(|_| {
            let message = format_args!("the body did not arrive whole within {BODY_DEADLINE:?}");
            Err(HttpError::new(ErrorCode::MalformedJson, message))
        })
    }

    async fn collect(&self, payload: &mut Payload) -> Answer<Body> {
        let (claim, evicted) = self.0.enter();
        let bytes = tokio::select! {
            biased;
            _ = evicted => return Err(no_room()),
            bytes = receive(payload, &claim) => bytes?,
        };
        if claim.finish() {
            Ok(Body {
                bytes,
                _claim: claim,
            })
        } else {
            Err(no_room())
        }
    }
}

/// Reads a body. Memory is claimed as bytes arrive, so merely announcing a large body holds none.
async fn receive(payload: &mut Payload, claim: &Claim) -> Answer<Bytes> {
    let mut bytes = BytesMut::new();
    while let Some(chunk) = payload.next().await {
        let chunk = chunk.map_err(|cause| {
            HttpError::new(
                ErrorCode::MalformedJson,
                format_args!("the body is cut short: {cause}"),
            )
        })?;
        if bytes.len() + chunk.len() > MAX_BODY_BYTES {
            let message = format_args!("the body is over {MAX_BODY_BYTES} bytes");
            return Err(HttpError::new(ErrorCode::TooLarge, message));
        }
        (timeout(ROOM_DEADLINE, claim.grow(chunk.len())).await).map_err(|_| no_room())?;
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes.freeze())
}

fn no_room() -> HttpError {
    HttpError::new(ErrorCode::PoolFull, "too many submissions are in progress")
}

/// Reads and drops a refused body. Most clients send all before they read, and would see a reset in
/// place of an early refusal.
async fn discard(payload: &mut Payload) {
    let mut discarded = 0;
    while discarded < MAX_DISCARDED_BYTES
        && let Some(Ok(chunk)) = payload.next().await
    {
        discarded += chunk.len();
    }
}
