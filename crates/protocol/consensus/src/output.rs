//! What the engine asks of its owner.

use std::sync::Arc;

use proxima_ledger::{BlockHash, Certificate, ValidatorIndex, View};

use crate::{Message, Proposal, Seat, ViewChangeError};

/// An action that the engine asks of its owner.
///
/// To be carried out in order.
#[derive(Clone, Debug)]
pub enum Output {
    /// Make the safety record durable, and with it the block voted for. **No later `Send` may
    /// leave the process, or come back to this engine, before that is done.**
    Persist {
        record: Vec<u8>,
        block: Option<BlockHash>,
    },
    Send {
        to: Recipients,
        message: Message,
    },
    /// Hand these votes back to this engine as its own. They wait for durability like a `Send`,
    /// since they may leave the process inside a certificate.
    Loopback(Message),
    /// Rebuild and check the proposal's block, then call [`crate::Engine::hold`].
    Assemble(BlockHash, Arc<Proposal>),
    /// Get this block from any peer and check it, then call [`crate::Engine::hold`].
    Fetch(BlockHash),
    /// The height is final. Pass the certificate on, apply the block, and start the next height.
    Decide {
        certificate: Certificate,
        announce_to: Recipients,
    },
    Notice(Notice),
}

/// Validators of the sender's shard, never the sender itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recipients {
    All,
    Some(Vec<ValidatorIndex>),
}

impl Recipients {
    pub fn one(validator: ValidatorIndex) -> Self {
        Self::Some(vec![validator])
    }

    pub fn none() -> Self {
        Self::Some(Vec::new())
    }

    pub fn is_none(&self) -> bool {
        matches!(self, Self::Some(validators) if validators.is_empty())
    }

    pub fn resolve(self, sender: &Seat) -> Vec<ValidatorIndex> {
        match self {
            Self::All => sender.peers().collect(),
            Self::Some(validators) => validators,
        }
    }
}

/// An event worth counting. Nothing has to be done about it.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    /// A validator reported a digest this far from the proposal's.
    Distance {
        validator: ValidatorIndex,
        distance: f64,
    },
    /// A relay reported for a group. `distance` is the root of their mean squared distance.
    GroupDistance {
        validators: u32,
        distance: f64,
    },
    TimedOut(View),
    EnteredView(View),
    Misconduct {
        culprit: ValidatorIndex,
        what: Misconduct,
    },
}

/// Something that no honest validator does.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Misconduct {
    #[error("it signed two different messages for one view")]
    Equivocation,
    #[error("it sent a proposal that the view's leader did not sign")]
    ForgedProposal,
    #[error("it proposed a block that the view change does not allow")]
    WrongChoice,
    #[error("it sent votes that do not verify")]
    BadVotes,
    #[error("it sent a certificate that does not verify")]
    BadCertificate,
    #[error("it sent bad timeouts: {0}")]
    BadTimeouts(ViewChangeError),
}
