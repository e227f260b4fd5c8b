//! What validators say to each other in order to agree.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Bloom, Digest, Summary};
use proxima_ledger::{
    BlockHash, Certificate, Header, Height, Signature, Statement, ValidatorIndex, View,
    VoteSignature, exchange::Purpose,
};

use crate::{Seat, Timeout, TimeoutCertificate};

/// A consensus message between two validators of a shard.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Message {
    Proposal(Arc<Proposal>),
    Votes(Box<Votes>),
    Certificate(Certificate),
    Timeout(Arc<Timeout>),
    /// The timeouts that opened the sender's view, for a validator that missed some.
    NewView(Arc<TimeoutCertificate>),
}

impl Message {
    pub fn height(&self) -> Height {
        match self {
            Message::Proposal(proposal) => proposal.header.height,
            Message::Votes(votes) => votes.statement.height,
            Message::Certificate(certificate) => certificate.statement.height,
            Message::Timeout(timeout) => timeout.height,
            Message::NewView(certificate) => certificate.height,
        }
    }

    pub fn purpose(&self) -> Purpose {
        match self {
            Message::Proposal(_) => Purpose::Proposal,
            Message::Votes(_) => Purpose::Vote,
            Message::Certificate(_) => Purpose::Certificate,
            Message::Timeout(_) | Message::NewView(_) => Purpose::ViewChange,
        }
    }
}

/// A header with an offer in place of its body.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    pub view: View,
    pub header: Header,
    /// The block's transfers. With the header's count, digest and root, this is the offer.
    pub bloom: Bloom,
    pub justification: Justification,
    /// The parent's finality certificate, when it was not sent on its own.
    pub parent_certificate: Option<Certificate>,
    /// The leader's, over [`Proposal::signed_bytes`]. The other fields prove themselves or only
    /// steer.
    pub signature: Signature,
}

impl Proposal {
    pub fn signed_bytes(seat: &Seat, height: Height, view: View, block: BlockHash) -> Vec<u8> {
        seat.context(height, view)
            .message("proxima/proposal", &block)
    }
}

/// Why a leader may propose this block in this view.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Justification {
    /// In view 0 any block will do.
    FirstView,
    /// Proxima and PBFT: the previous view's timeouts, from which everyone derives the choice.
    Timeouts(Arc<TimeoutCertificate>),
    /// HotStuff: the highest prepare certificate that the leader knows. Voters hold it against
    /// their own locks.
    Highest(Option<Certificate>),
}

/// One validator's vote, or the sum of several on its way up a tree.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Votes {
    pub statement: Statement,
    /// Ascending.
    pub signers: Vec<ValidatorIndex>,
    pub signature: VoteSignature,
    pub report: Closeness,
}

/// How close voters' mempools came to the proposal. It is self-reported, so it decides nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Closeness {
    /// Only Proxima's prepare votes report.
    None,
    /// One validator's first guess at the block's transfers.
    Digest(Digest),
    /// A group's.
    Summary(Summary),
}
