//! A run of one shard's blocks, put together from its validators' copies.
//!
//! Every fault found here lies in what one validator served, so the audit can go on with another.

use std::sync::Arc;

use proxima_digest::SetCommitment;
use proxima_ledger::{
    BatchError, Block, Body, Certificate, CertifiedBlock, Chain, Header, HeaderVerifier, Height,
    ShardId, SignedTransfer, ValidatorIndex, VerifiedBatch, VerifiedTransfer,
};

use crate::{Finding, FindingKind};

/// A certified header with the very contents that it commits to. It has not been executed.
pub(crate) struct AuthenticBlock {
    pub header: Header,
    pub body: Body,
}

/// The first sound copy of a block.
struct Reference {
    served_by: ValidatorIndex,
    block: Block,
    body: Body,
    /// The certificates verified so far. Most validators hold the same one, and each costs a pairing.
    certificates: Vec<Certificate>,
}

pub(crate) struct Window {
    chain: Arc<Chain>,
    shard: ShardId,
    first: Height,
    references: Vec<Reference>,
}

impl Window {
    pub fn new(chain: Arc<Chain>, shard: ShardId, first: Height) -> Self {
        Self {
            chain,
            shard,
            first,
            references: Vec::new(),
        }
    }

    /// `None` while it is empty.
    pub fn last(&self) -> Option<Height> {
        self.references
            .last()
            .map(|reference| reference.block.header.height)
    }

    /// Judges what a validator served as its block at `height`, which is within the window or
    /// right after it.
    pub fn add(
        &mut self,
        validator: ValidatorIndex,
        height: Height,
        copy: CertifiedBlock,
    ) -> Result<(), Finding> {
        let header = &copy.block.header;
        if (header.shard, header.height) != (self.shard, height) {
            return Err(FindingKind::UnbackedClaim.because(format_args!(
                "it serves block {} of shard {} in its place",
                header.height, header.shard
            )));
        }
        if let Some(reference) = self.references.get_mut((height.0 - self.first.0) as usize) {
            return reference.compare(copy, &self.chain);
        }
        verify_certificate(&copy, &self.chain)?;
        let body = Body::new(
            verify_transfers(&copy.block, &self.chain)?,
            verify_inbound(&copy.block, &self.chain)?,
        );
        self.references.push(Reference {
            served_by: validator,
            block: copy.block,
            body,
            certificates: vec![copy.certificate],
        });
        Ok(())
    }

    pub fn into_blocks(self) -> Vec<AuthenticBlock> {
        (self.references.into_iter())
            .map(|Reference { block, body, .. }| AuthenticBlock {
                header: block.header,
                body,
            })
            .collect()
    }
}

impl Reference {
    /// Honest copies may differ in their certificates, also in those of inbound batches. So
    /// whatever differs is verified afresh, and only the hashes must be equal.
    fn compare(&mut self, copy: CertifiedBlock, chain: &Arc<Chain>) -> Result<(), Finding> {
        let (ours, theirs) = (self.block.header.hash(chain), copy.block.header.hash(chain));
        if ours != theirs || !self.certificates.contains(&copy.certificate) {
            verify_certificate(&copy, chain)?;
            self.certificates.push(copy.certificate);
        }
        if ours != theirs {
            return Err(FindingKind::Fork.because(format_args!(
                "it has {theirs} and validator {} has {ours}, and both are certified",
                self.served_by
            )));
        }
        if copy.block.transfers != self.block.transfers {
            verify_transfers(&copy.block, chain)?;
        }
        if copy.block.inbound != self.block.inbound {
            verify_inbound(&copy.block, chain)?;
        }
        Ok(())
    }
}

fn verify_certificate(copy: &CertifiedBlock, chain: &Chain) -> Result<(), Finding> {
    copy.certified_header()
        .verify(chain)
        .map(drop)
        .map_err(|error| {
            FindingKind::Certificate.because(format_args!("its certificate is not valid: {error}"))
        })
}

fn verify_transfers(block: &Block, chain: &Chain) -> Result<Vec<VerifiedTransfer>, Finding> {
    let id_of = |signed: &SignedTransfer| signed.transfer.id(chain.id());
    let mut ids: Vec<_> = block
        .transfers
        .iter()
        .map(|signed| id_of(signed).0)
        .collect();
    ids.sort_unstable();
    if SetCommitment::of(ids) != block.header.transfers {
        return Err(FindingKind::Contents.because("its transfers are not those in its header"));
    }
    let results = SignedTransfer::verify_all(&block.transfers, chain.id());
    (results.into_iter().zip(&block.transfers))
        .map(|(result, signed)| {
            result.map_err(|error| {
                FindingKind::Signature.because(format_args!("transfer {}: {error}", id_of(signed)))
            })
        })
        .collect()
}

fn verify_inbound(block: &Block, chain: &Arc<Chain>) -> Result<Vec<VerifiedBatch>, Finding> {
    let other_batches = || FindingKind::Contents.because("its batches are not those in its header");
    if block.inbound.len() != block.header.inbound.len() {
        return Err(other_batches());
    }
    let mut batches = Vec::new();
    for batch in &block.inbound {
        // A verifier that remembered the header would pass over a bad certificate for it.
        let verified = batch
            .clone()
            .verify(&mut HeaderVerifier::new(chain.clone()));
        batches.push(verified.map_err(|error| {
            let kind = match error {
                BatchError::Certificate(_) => FindingKind::Certificate,
                BatchError::NotInHeader(_) | BatchError::Items(_) => FindingKind::Contents,
            };
            kind.because(format_args!("its batch on lane {}: {error}", batch.lane))
        })?);
    }
    batches.sort_by_key(|batch| (batch.commitment().lane, batch.commitment().number));
    let commitments = batches.iter().map(VerifiedBatch::commitment);
    if !commitments.eq(block.header.inbound.iter().copied()) {
        return Err(other_batches());
    }
    Ok(batches)
}
