//! Proof of an account's balance and nonce at one height, which anyone can check with genesis alone.

use proxima_ledger::{
    Account, Address, Chain, ChainId, Height, codec,
    snapshot::{AccountPath, SnapshotError},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{AccountView, ProofError, proof::decode, schema};

/// The answer to `GET /v1/accounts/{address}/proof`. Verifying it checks every field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct BalanceProof {
    #[schema(value_type = schema::Hex32)]
    pub chain_id: ChainId,
    #[schema(value_type = schema::Hex32)]
    pub address: Address,
    #[serde(flatten)]
    pub account: AccountView,
    /// A snapshot's certificate and the Merkle path from the account to its root, in the ledger's
    /// binary codec. It is empty at height 0, where genesis has the balance.
    #[schema(value_type = schema::HexBytes)]
    pub path: String,
}

/// What a valid proof shows. Later blocks may have changed the account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ProvenBalance {
    pub address: Address,
    #[serde(flatten)]
    pub account: AccountView,
}

/// Why a proof of a balance shows nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BalanceProofError {
    #[error(transparent)]
    Form(#[from] ProofError),
    #[error("the snapshot does not back it: {0}")]
    Snapshot(#[from] SnapshotError),
    #[error("its balance, nonce, shard or height is not the one that its path shows")]
    OtherAccount,
}

impl BalanceProof {
    /// `path` is from the snapshot at `height`.
    pub fn new(chain: &Chain, address: Address, height: Height, path: &AccountPath) -> Self {
        Self {
            chain_id: chain.id(),
            address,
            account: AccountView::new(path.account(address), chain.shard_of(&address), height),
            path: hex::encode(codec::encode(path)),
        }
    }

    /// The opening balance, for a shard that has no snapshot yet.
    pub fn at_genesis(chain: &Chain, address: Address) -> Self {
        let funded = (chain.genesis().allocations.iter()).find(|each| each.address == address);
        let account = Account {
            balance: funded.map_or(0, |funded| funded.balance),
            nonce: 0,
        };
        Self {
            chain_id: chain.id(),
            address,
            account: AccountView::new(account, chain.shard_of(&address), Height(0)),
            path: String::new(),
        }
    }

    /// Checks the proof without asking any node.
    pub fn verify(&self, chain: &Chain) -> Result<ProvenBalance, BalanceProofError> {
        let (address, found, expected) = (self.address, self.chain_id, chain.id());
        if found != expected {
            return Err(ProofError::OtherChain { found, expected }.into());
        }
        let Self { account, .. } = if self.path.is_empty() {
            Self::at_genesis(chain, address)
        } else {
            let path: AccountPath = decode("path", &self.path)?;
            Self::new(chain, address, path.verify(chain, address)?.height, &path)
        };
        (account == self.account)
            .then_some(ProvenBalance { address, account })
            .ok_or(BalanceProofError::OtherAccount)
    }
}
