//! The one fault that only a coordinator can see: both ends of a lane have forgotten a batch.

use proxima_api::FaultView;
use proxima_relay::ForgottenBatch;
use proxima_service::http::{Answer, HttpError};
use tokio::sync::watch;

/// Validators name the same kind when only one end has forgotten.
pub const KIND: &str = FaultView::LANE_CURSORS;

/// The fault as of the relay's latest event, which the API reads without waiting for the actor.
#[derive(Clone, Default)]
pub struct Fault(watch::Sender<Option<ForgottenBatch>>);

impl Fault {
    pub fn set(&self, forgotten: Option<ForgottenBatch>) {
        self.0.send_replace(forgotten);
    }

    pub fn view(&self) -> Option<FaultView> {
        self.0.borrow().map(|forgotten| FaultView {
            kind: KIND.into(),
            lane: Some(forgotten.batch.lane),
            forgotten_batch: Some(forgotten.batch.number),
            message: forgotten.to_string(),
        })
    }

    pub fn check(&self) -> Answer<()> {
        (*self.0.borrow()).map_or(Ok(()), |forgotten| Err(HttpError::unavailable(forgotten)))
    }
}
