//! Where the backfill waits for a peer's answer.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use proxima_ledger::{Height, ValidatorIndex, snapshot::PastBlock};
use tokio::sync::oneshot;

/// What the intake tells the backfill.
#[derive(Default)]
pub struct Mailbox(Mutex<Expected>);

#[derive(Default)]
struct Expected {
    page: Option<(ValidatorIndex, Height, oneshot::Sender<Vec<PastBlock>>)>,
    /// The peers that have sent nothing at all since they last failed to answer, or since the start.
    unheard: BTreeSet<ValidatorIndex>,
}

impl Mailbox {
    /// Says whether the page was the one awaited.
    pub fn deliver(&self, from: ValidatorIndex, last: Height, blocks: Vec<PastBlock>) -> bool {
        let awaited = (self.0.lock().page).take_if(|page| (page.0, page.1) == (from, last));
        awaited.is_some_and(|(.., waiter)| waiter.send(blocks).is_ok())
    }

    pub fn hear(&self, peer: ValidatorIndex) {
        self.0.lock().unheard.remove(&peer);
    }

    pub(super) fn expect(
        &self,
        from: ValidatorIndex,
        last: Height,
    ) -> oneshot::Receiver<Vec<PastBlock>> {
        let (waiter, page) = oneshot::channel();
        self.0.lock().page = Some((from, last, waiter));
        page
    }

    /// Begins to listen for a peer, and says whether it has been heard since the last call.
    pub(super) fn listen_anew(&self, peer: ValidatorIndex) -> bool {
        self.0.lock().unheard.insert(peer)
    }
}
