//! Reading request bodies, within bounds on each one's size and time and on all of them together.

use std::{sync::Arc, time::Duration};

use actix_web::web::Payload;
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use proxima_client::api::{ErrorCode, limits::MAX_BODY_BYTES};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::{Answer, HttpError};

/// The bodies of all requests in progress.
const MAX_HELD_BODY_BYTES: usize = 3 * MAX_BODY_BYTES;
/// How much of a refused body is read and thrown away before the connection is closed instead.
const MAX_DISCARDED_BYTES: usize = 8 * MAX_BODY_BYTES;
const BODY_DEADLINE: Duration = Duration::from_secs(20);

/// A whole body. It counts against its node's budget until it is dropped.
pub struct Body {
    pub bytes: Bytes,
    _room: Option<OwnedSemaphorePermit>,
}

/// The room for bodies on one node.
pub struct BodyBudget(Arc<Semaphore>);

impl Default for BodyBudget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_HELD_BODY_BYTES)))
    }
}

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

    /// Room is claimed as bytes arrive, so merely announcing a large body holds none.
    async fn collect(&self, payload: &mut Payload) -> Answer<Body> {
        let mut bytes = BytesMut::new();
        let mut room: Option<OwnedSemaphorePermit> = None;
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
            let more =
                (self.0.clone().try_acquire_many_owned(chunk.len() as u32)).map_err(|_| {
                    HttpError::new(ErrorCode::PoolFull, "too many submissions are in progress")
                })?;
            match &mut room {
                Some(room) => room.merge(more),
                None => room = Some(more),
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(Body {
            bytes: bytes.freeze(),
            _room: room,
        })
    }
}

/// Most clients send all before they read, and would see a reset in place of an early refusal.
async fn discard(payload: &mut Payload) {
    let mut discarded = 0;
    while discarded < MAX_DISCARDED_BYTES
        && let Some(Ok(chunk)) = payload.next().await
    {
        discarded += chunk.len();
    }
}
