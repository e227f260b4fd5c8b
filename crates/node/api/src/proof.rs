//! Proof that a transfer reached a stage, which anyone can check with genesis alone.

use proxima_digest::merkle;
use proxima_ledger::{
    BlockHash, CertificateError, CertifiedHeader, Chain, ChainId, Height, ShardId, Status,
    Transfer, TransferId, codec, outcome_leaf,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{TransferView, schema};

/// The answer to `GET /v1/transfers/{id}/proof`. Verifying it checks every field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Proof {
    #[schema(value_type = schema::Hex32)]
    pub chain_id: ChainId,
    pub transfer: TransferView,
    #[schema(value_type = schema::Status)]
    pub status: Status,
    /// The block's header and its finality certificate, in the ledger's binary codec.
    #[schema(value_type = schema::HexBytes)]
    pub header: String,
    /// The Merkle path from the outcome to that header, in the same codec.
    #[schema(value_type = schema::HexBytes)]
    pub path: String,
}

/// What a valid proof shows. Only a `status` of `Settled` means that the recipient was paid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Proven {
    pub transfer: TransferView,
    pub status: Status,
    pub shard: ShardId,
    pub height: Height,
    pub block: BlockHash,
}

/// Why a proof shows nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProofError {
    #[error("the proof is from chain {found}, and this genesis is of chain {expected}")]
    OtherChain { found: ChainId, expected: ChainId },
    #[error("the transfer's fields do not give its id")]
    Id,
    #[error("the proof's `{field}` is damaged: {cause}")]
    Damaged { field: &'static str, cause: String },
    #[error("the block's certificate is not valid: {0}")]
    Certificate(#[from] CertificateError),
    #[error("the block does not record this transfer with this status")]
    NotInBlock,
}

impl Proof {
    /// `outcomes` are all those of the header's block, in the order of execution. `None` if the
    /// transfer is not among them, or if they are not the ones that the header commits to.
    pub fn new(
        chain: ChainId,
        header: &CertifiedHeader,
        outcomes: &[(TransferId, Status)],
        transfer: Transfer,
    ) -> Option<Self> {
        let transfer = TransferView::new(transfer, chain);
        let index = outcomes.iter().rposition(|(id, _)| *id == transfer.id)?;
        let leaves: Vec<_> = outcomes
            .iter()
            .map(|(id, status)| outcome_leaf(*id, *status))
            .collect();
        let path = merkle::Proof::new(&leaves, index)?;
        path.verify(&leaves[index], &header.header.outcomes.0)
            .then(|| Self {
                chain_id: chain,
                transfer,
                status: outcomes[index].1,
                header: hex::encode(codec::encode(header)),
                path: hex::encode(codec::encode(&path)),
            })
    }

    /// Checks the proof without asking any node.
    pub fn verify(&self, chain: &Chain) -> Result<Proven, ProofError> {
        if self.chain_id != chain.id() {
            return Err(ProofError::OtherChain {
                found: self.chain_id,
                expected: chain.id(),
            });
        }
        if self.transfer.transfer().id(chain.id()) != self.transfer.id {
            return Err(ProofError::Id);
        }
        let header = decode::<CertifiedHeader>("header", &self.header)?.verify(chain)?;
        let path: merkle::Proof = decode("path", &self.path)?;
        if !path.verify(
            &outcome_leaf(self.transfer.id, self.status),
            &header.outcomes.0,
        ) {
            return Err(ProofError::NotInBlock);
        }
        Ok(Proven {
            transfer: self.transfer,
            status: self.status,
            shard: header.shard,
            height: header.height,
            block: header.block(),
        })
    }
}

pub(crate) fn decode<T: borsh::BorshDeserialize>(
    field: &'static str,
    digits: &str,
) -> Result<T, ProofError> {
    let damaged = |cause: String| ProofError::Damaged { field, cause };
    let bytes = hex::decode(digits).map_err(|error| damaged(error.to_string()))?;
    codec::decode(&bytes).map_err(|error| damaged(error.to_string()))
}
