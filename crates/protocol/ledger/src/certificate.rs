//! Quorum certificates: when votes make a block final.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sabotage::{Flaw, breaks};

use crate::{
    BlockHash, Chain, Committee, Height, OwnVote, Phase, ShardId, Signers, Statement,
    VoteSignature, pairing::Claim,
};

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
    #[error("its header has an entry that is out of order, or on no lane of its shard")]
    MalformedHeader,
    #[error("its lane proof has the form of another chain version")]
    ProofForm,
    #[error("its lane proof does not show the lanes of shard {0}")]
    OtherLeaf(ShardId),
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

    /// [`Certificate::verify_final`], for a certificate that has to be of this very block.
    pub(crate) fn verify_final_block(
        &self,
        chain: &Chain,
        shard: ShardId,
        height: Height,
        block: BlockHash,
    ) -> Result<(), CertificateError> {
        if (self.statement.height, self.statement.block) != (height, block) {
            return Err(CertificateError::OtherBlock);
        }
        self.verify_final(chain, shard)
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

impl Signers {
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
}

fn committee_of(chain: &Chain, shard: ShardId) -> Result<&Committee, CertificateError> {
    (chain.committee(shard)).ok_or(CertificateError::UnknownShard(shard))
}
