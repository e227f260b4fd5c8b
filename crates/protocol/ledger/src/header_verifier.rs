//! Checking that headers and lane proofs are final, with as few pairings as will do.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    BlockHash, Certificate, CertificateError, CertifiedHeader, Chain, Height, LaneProof, ShardId,
    VerifiedHeader, VerifiedLaneProof, pairing,
};

/// The block that a certificate is about.
type Subject = (ShardId, Height, BlockHash);

fn subject(shard: ShardId, certificate: &Certificate) -> Subject {
    let statement = certificate.statement;
    (shard, statement.height, statement.block)
}

/// Remembers the latest few finality certificates, because one block proves several batches and
/// cursors, and each pairing costs over a millisecond.
///
/// What it gives back may carry another certificate than it was given: one that was verified earlier
/// for the same block.
#[derive(Debug)]
pub struct HeaderVerifier {
    chain: Arc<Chain>,
    recent: VecDeque<(ShardId, Certificate)>,
}

impl HeaderVerifier {
    const REMEMBERED: usize = 64;

    pub fn new(chain: Arc<Chain>) -> Self {
        Self {
            chain,
            recent: VecDeque::new(),
        }
    }

    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub fn verify(&mut self, proof: CertifiedHeader) -> Result<VerifiedHeader, CertificateError> {
        let (header, chain) = (proof.header, self.chain.clone());
        let (shard, height) = (header.shard, header.height);
        VerifiedHeader::new(header, &chain, |block| {
            self.certify((shard, height, block), proof.certificate)
        })
    }

    pub fn verify_lanes(
        &mut self,
        proof: LaneProof,
    ) -> Result<VerifiedLaneProof, CertificateError> {
        let header = proof.header;
        let block = (header.shard(), header.height(), header.hash(&self.chain)?);
        let certificate = self.certify(block, proof.certificate)?;
        Ok(VerifiedLaneProof(Arc::new(LaneProof {
            header,
            certificate,
        })))
    }

    /// Prepares for proofs that carry these shards' certificates, by checking them in one
    /// multi-pairing. If any is invalid it learns nothing, and verifying each proof finds the culprit.
    pub fn verify_ahead<'a>(
        &mut self,
        certificates: impl IntoIterator<Item = (ShardId, &'a Certificate)>,
    ) {
        let mut new: Vec<(ShardId, &Certificate)> = Vec::new();
        for (shard, certificate) in certificates.into_iter().take(Self::REMEMBERED) {
            let block = subject(shard, certificate);
            let is_repeat = new.iter().any(|(of, it)| subject(*of, it) == block);
            if !is_repeat && self.known(block).is_none() {
                new.push((shard, certificate));
            }
        }
        let claims = (new.iter()).map(|(shard, it)| it.finality_claim(&self.chain, *shard));
        // One alone costs less without coefficients.
        if new.len() > 1
            && (claims.collect::<Option<Vec<_>>>()).is_some_and(|all| pairing::all_verify(&all))
        {
            for (shard, certificate) in new {
                self.remember(shard, certificate.clone());
            }
        }
    }

    /// A certificate that makes the block final: a remembered one, or else the one offered.
    fn certify(
        &mut self,
        block: Subject,
        offered: Certificate,
    ) -> Result<Certificate, CertificateError> {
        if let Some(known) = self.known(block) {
            return Ok(known.clone());
        }
        let (shard, height, hash) = block;
        offered.verify_final_block(&self.chain, shard, height, hash)?;
        self.remember(shard, offered.clone());
        Ok(offered)
    }

    fn known(&self, block: Subject) -> Option<&Certificate> {
        let mut newest_first = self.recent.iter().rev();
        newest_first.find_map(|(shard, it)| (subject(*shard, it) == block).then_some(it))
    }

    fn remember(&mut self, shard: ShardId, certificate: Certificate) {
        if self.recent.len() == Self::REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back((shard, certificate));
    }
}
