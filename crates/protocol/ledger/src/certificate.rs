//! Quorum certificates: what a vote says, who signed it, and when the votes make a block final.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sabotage::{Flaw, breaks};
use serde::{Deserialize, Serialize};

use crate::{
    BlockHash, Chain, ChainId, Committee, Height, OwnVote, ShardId, SignatureContext,
    ValidatorIndex, View, VoteSignature, pairing::Claim,
};

/// A round of votes within a view. Only HotStuff has `PreCommit`.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    Prepare,
    PreCommit,
    Commit,
}

/// What a vote says.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct Statement {
    pub height: Height,
    pub view: View,
    pub phase: Phase,
    pub block: BlockHash,
}

impl Statement {
    /// The bytes that a vote signs.
    pub fn message(&self, chain: ChainId, shard: ShardId) -> Vec<u8> {
        let kind = match self.phase {
            Phase::Prepare => "proxima/prepare",
            Phase::PreCommit => "proxima/pre-commit",
            Phase::Commit => "proxima/commit",
        };
        SignatureContext {
            chain,
            shard,
            height: self.height,
            view: self.view,
        }
        .message(kind, &self.block)
    }
}

/// A bitmap of validators: index i is bit i % 8 of byte i / 8. Clones share the bytes.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(init = count_bits)]
pub struct Signers {
    #[borsh(deserialize_with = "proxima_digest::read_bytes")]
    bytes: Arc<Vec<u8>>,
    /// Kept, because each check of a certificate asks for it.
    #[borsh(skip)]
    count: usize,
}

impl Signers {
    /// The bitmap of those `members` that belong to a committee of the given size.
    pub fn new(committee_size: usize, members: impl IntoIterator<Item = ValidatorIndex>) -> Self {
        let mut bytes = vec![0; committee_size.div_ceil(8)];
        for index in members.into_iter().map(|member| member.0 as usize) {
            if index < committee_size {
                bytes[index / 8] |= 1 << (index % 8);
            }
        }
        let mut signers = Self {
            bytes: Arc::new(bytes),
            count: 0,
        };
        signers.count_bits();
        signers
    }

    fn count_bits(&mut self) {
        self.count = self
            .bytes
            .iter()
            .map(|byte| byte.count_ones() as usize)
            .sum();
    }

    pub fn contains(&self, validator: ValidatorIndex) -> bool {
        let index = validator.0 as usize;
        self.bytes
            .get(index / 8)
            .is_some_and(|byte| byte & (1 << (index % 8)) != 0)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn iter(&self) -> impl Iterator<Item = ValidatorIndex> + '_ {
        let bits = u32::try_from(self.bytes.len() * 8).unwrap_or(u32::MAX);
        (0..bits)
            .map(ValidatorIndex)
            .filter(|validator| self.contains(*validator))
    }

    /// Checks that these are at least `needed`, and that `signature` is the sum of theirs.
    pub(crate) fn verify(
        &self,
        committee: &Committee,
        needed: usize,
        message: &[u8],
        signature: &VoteSignature,
    ) -> Result<(), CertificateError> {
        self.check_count(committee, needed)?;
        (committee.scheme().verify_bitmap(self, message, signature))
            .then_some(())
            .ok_or(CertificateError::Signature)
    }

    fn check_count(&self, committee: &Committee, needed: usize) -> Result<(), CertificateError> {
        if !self.fits(committee.size()) {
            return Err(CertificateError::Bitmap);
        }
        match self.count() {
            found if found < needed.max(1) => {
                Err(CertificateError::TooFewSigners { found, needed })
            }
            _ => Ok(()),
        }
    }

    /// Whether the length is right for this committee, and the padding is clear.
    fn fits(&self, committee_size: usize) -> bool {
        let used_bits = committee_size % 8;
        self.bytes.len() == committee_size.div_ceil(8)
            && (used_bits == 0 || self.bytes.last().is_some_and(|last| last >> used_bits == 0))
    }
}

/// Why a certificate proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    #[error("there is no shard {0}")]
    UnknownShard(ShardId),
    #[error("the signer bitmap has the wrong length or stray bits")]
    Bitmap,
    #[error("it has {found} signers and needs {needed}")]
    TooFewSigners { found: usize, needed: usize },
    #[error("{0:?} votes are not final under this network's protocol")]
    NotFinal(Phase),
    #[error("the aggregate signature does not verify")]
    Signature,
    #[error("it certifies another block")]
    OtherBlock,
}

/// The sum of several validators' votes for one statement. It is a witness: one block may have
/// several, and no hash covers them.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Certificate {
    pub statement: Statement,
    pub signers: Signers,
    pub signature: VoteSignature,
}

impl Certificate {
    /// Checks that at least `needed` validators of the shard voted for the statement.
    pub fn verify_signers(
        &self,
        chain: &Chain,
        shard: ShardId,
        needed: usize,
    ) -> Result<(), CertificateError> {
        let committee = committee_of(chain, shard)?;
        let message = self.statement.message(chain.id(), shard);
        (self.signers).verify(committee, needed, &message, &self.signature)
    }

    /// Checks that a quorum voted for the statement.
    pub fn verify_quorum(&self, chain: &Chain, shard: ShardId) -> Result<(), CertificateError> {
        let committee = committee_of(chain, shard)?;
        self.verify_signers(chain, shard, committee.quorum())
    }

    /// [`Certificate::verify_quorum`], which costs less if `own` is for the same statement.
    pub fn verify_quorum_beside(
        &self,
        own: Option<&OwnVote>,
        chain: &Chain,
        shard: ShardId,
    ) -> Result<(), CertificateError> {
        let committee = committee_of(chain, shard)?;
        self.signers.check_count(committee, committee.quorum())?;
        let signers = &mut self.signers.iter();
        match committee.verify_beside(own, &self.statement, signers, &self.signature) {
            Some(holds) => holds.then_some(()).ok_or(CertificateError::Signature),
            None => self.verify_quorum(chain, shard),
        }
    }

    /// What is left of [`Certificate::verify_final`] when all but the pairing has passed.
    pub(crate) fn finality_claim(&self, chain: &Chain, shard: ShardId) -> Option<Claim> {
        let committee = chain.committee(shard)?;
        let needed = self.signers_for_finality(chain, shard).ok()?;
        self.signers.check_count(committee, needed).ok()?;
        Some(Claim {
            key: committee.scheme().summed_key(&mut self.signers.iter())?,
            message: self.statement.message(chain.id(), shard),
            signature: self.signature,
        })
    }

    /// Checks that the statement's block is final.
    pub fn verify_final(&self, chain: &Chain, shard: ShardId) -> Result<(), CertificateError> {
        self.verify_signers(chain, shard, self.signers_for_finality(chain, shard)?)
    }

    /// Whether this would be final if it verified.
    pub fn claims_finality(&self, chain: &Chain, shard: ShardId) -> bool {
        self.signers_for_finality(chain, shard)
            .is_ok_and(|needed| self.signers.count() >= needed)
    }

    /// For a finality certificate: whether one round of votes was enough.
    pub fn is_fast_path(&self) -> bool {
        self.statement.phase == Phase::Prepare
    }

    fn signers_for_finality(
        &self,
        chain: &Chain,
        shard: ShardId,
    ) -> Result<usize, CertificateError> {
        let committee = committee_of(chain, shard)?;
        match self.statement.phase {
            Phase::Commit => Ok(committee.quorum()),
            Phase::Prepare if breaks(Flaw::FastPathOnQuorum) => Ok(committee.quorum()),
            Phase::Prepare if chain.protocol().rule().has_fast_path => Ok(committee.size()),
            phase @ (Phase::Prepare | Phase::PreCommit) => Err(CertificateError::NotFinal(phase)),
        }
    }
}

fn committee_of(chain: &Chain, shard: ShardId) -> Result<&Committee, CertificateError> {
    (chain.committee(shard)).ok_or(CertificateError::UnknownShard(shard))
}
