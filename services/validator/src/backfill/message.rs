//! What validators say to each other about past blocks, and where an answer is waited for.

use std::{
    collections::BTreeSet,
    sync::{Mutex, MutexGuard, PoisonError},
};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::{Height, ValidatorIndex, snapshot::PastBlock};
use tokio::sync::oneshot;

/// The tags of the replica's messages are all below this one.
const FIRST_TAG: u8 = 192;

#[derive(BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum BackfillMessage {
    /// Asks for the page that ends at this height.
    Get(Height) = FIRST_TAG,
    /// Its blocks come newest first. It is empty if the sender lacks the one at `last`.
    Page {
        last: Height,
        blocks: Vec<PastBlock>,
    },
}

impl BackfillMessage {
    /// Whether an encoded message from a peer is one of these.
    pub fn is_in(frame: &[u8]) -> bool {
        frame.get(1).is_some_and(|tag| *tag >= FIRST_TAG)
    }
}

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
        let awaited = (self.expected().page).take_if(|page| (page.0, page.1) == (from, last));
        awaited.is_some_and(|(.., waiter)| waiter.send(blocks).is_ok())
    }

    pub fn hear(&self, peer: ValidatorIndex) {
        self.expected().unheard.remove(&peer);
    }

    pub(super) fn expect(
        &self,
        from: ValidatorIndex,
        last: Height,
    ) -> oneshot::Receiver<Vec<PastBlock>> {
        let (waiter, page) = oneshot::channel();
        self.expected().page = Some((from, last, waiter));
        page
    }

    /// Begins to listen for a peer, and says whether it has been heard since the last call.
    pub(super) fn listen_anew(&self, peer: ValidatorIndex) -> bool {
        self.expected().unheard.insert(peer)
    }

    fn expected(&self) -> MutexGuard<'_, Expected> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
