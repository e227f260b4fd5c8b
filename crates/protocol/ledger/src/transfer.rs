//! Transfers, and the keys that sign them.

use std::fmt;

use borsh::{BorshDeserialize, BorshSerialize};
use ed25519_dalek::{Signer as _, SigningKey};
use proxima_digest::{Id, Member};

use crate::{
    Address, Chain, ChainId, Mode, Signature, TransferId,
    ed25519::{self, Claim, KeyCache},
    ids::tagged_hash,
};

/// The largest supply, amount or nonce: what a signed 64-bit database column holds.
pub const MAX_AMOUNT: u64 = i64::MAX as u64;

/// Past this size a batch verifies no faster, and one bad signature spoils more work.
const SIGNATURES_PER_BATCH: usize = 8192;

/// What a sender asks for. The fields' order gives the bytes that are signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Transfer {
    pub from: Address,
    pub to: Address,
    pub amount: u64,
    pub nonce: u64,
    pub mode: Mode,
    /// Pay only an account that the ledger has seen before.
    pub existing_only: bool,
}

impl Transfer {
    pub fn id(&self, chain: ChainId) -> TransferId {
        TransferId(tagged_hash("proxima/transfer/v1", &(chain, self)))
    }
}

/// Why a transfer can never be valid on this chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransferError {
    #[error(
        "the signature is not the sender's over this transfer, or was made for another chain id"
    )]
    Signature,
    #[error("the amount is above {MAX_AMOUNT}")]
    Amount,
    #[error("the nonce is above {MAX_AMOUNT}")]
    Nonce,
}

/// A transfer with a signature that nobody has checked yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SignedTransfer {
    pub transfer: Transfer,
    pub signature: Signature,
}

impl SignedTransfer {
    pub fn verify(&self, chain: ChainId) -> Result<VerifiedTransfer, TransferError> {
        self.in_range(chain)
            .and_then(VerifiedTransfer::checked_alone)
    }

    /// Gives the same answers as [`SignedTransfer::verify`] on each, in under half the time.
    pub fn verify_all(
        transfers: &[SignedTransfer],
        chain: ChainId,
    ) -> Vec<Result<VerifiedTransfer, TransferError>> {
        TransferVerifier { chain, keys: None }.verify_all(transfers)
    }

    /// All of them, or an error if any is invalid. It never looks for the culprit, so a bad
    /// signature costs no more than a good one.
    pub fn verify_together(
        transfers: &[SignedTransfer],
        chain: ChainId,
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        TransferVerifier { chain, keys: None }.verify_together(transfers)
    }

    /// As [`SignedTransfer::verify_together`], but a simulation's chain also takes its mock signatures.
    pub fn verify_on(
        transfers: &[SignedTransfer],
        chain: &Chain,
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        let Some(mock_signature) = chain.mock_signature else {
            return Self::verify_together(transfers, chain.id());
        };
        let verify = |signed: &Self| {
            let candidate = signed.in_range(chain.id())?;
            if signed.signature == mock_signature(candidate.id) {
                return Ok(candidate);
            }
            candidate.checked_alone()
        };
        transfers.iter().map(verify).collect()
    }

    /// The result is not to leave this file before its signature has been checked.
    fn in_range(&self, chain: ChainId) -> Result<VerifiedTransfer, TransferError> {
        if self.transfer.amount > MAX_AMOUNT {
            return Err(TransferError::Amount);
        }
        if self.transfer.nonce > MAX_AMOUNT {
            return Err(TransferError::Nonce);
        }
        Ok(VerifiedTransfer {
            id: self.transfer.id(chain),
            signed: *self,
        })
    }
}

/// Verifies one chain's transfers, faster for senders that it has met lately. Threads may share it.
pub struct TransferVerifier {
    chain: ChainId,
    keys: Option<KeyCache>,
}

impl TransferVerifier {
    pub fn new(chain: ChainId) -> Self {
        let keys = Some(KeyCache::default());
        Self { chain, keys }
    }

    /// Makes room to remember about this many senders. Memory is taken only as they are met.
    pub fn expect_senders(&self, count: usize) {
        if let Some(keys) = &self.keys {
            keys.expect_senders(count);
        }
    }

    /// As [`SignedTransfer::verify_all`].
    pub fn verify_all(
        &self,
        transfers: &[SignedTransfer],
    ) -> Vec<Result<VerifiedTransfer, TransferError>> {
        let mut results: Vec<_> = transfers
            .iter()
            .map(|signed| signed.in_range(self.chain))
            .collect();
        for chunk in results.chunks_mut(SIGNATURES_PER_BATCH) {
            if chunk.len() == 1 || !self.all_signed(chunk.iter().flatten()) {
                for result in chunk {
                    *result = result.and_then(VerifiedTransfer::checked_alone);
                }
            }
        }
        results
    }

    /// As [`SignedTransfer::verify_together`].
    pub fn verify_together(
        &self,
        transfers: &[SignedTransfer],
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        let candidates: Vec<_> = transfers
            .iter()
            .map(|signed| signed.in_range(self.chain))
            .collect::<Result<_, _>>()?;
        if (candidates.chunks(SIGNATURES_PER_BATCH)).all(|chunk| self.all_signed(chunk.iter())) {
            Ok(candidates)
        } else {
            Err(TransferError::Signature)
        }
    }

    fn all_signed<'a>(&self, candidates: impl Iterator<Item = &'a VerifiedTransfer>) -> bool {
        let claims: Vec<_> = candidates.map(VerifiedTransfer::claim).collect();
        ed25519::all_verify(&claims, self.keys.as_ref())
    }
}

/// A transfer whose numbers are in range and whose signature is its sender's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VerifiedTransfer {
    id: TransferId,
    signed: SignedTransfer,
}

impl VerifiedTransfer {
    pub fn transfer_id(&self) -> TransferId {
        self.id
    }

    pub fn transfer(&self) -> &Transfer {
        &self.signed.transfer
    }

    pub fn signed(&self) -> SignedTransfer {
        self.signed
    }

    fn claim(&self) -> Claim<'_> {
        (&self.transfer().from.0, &self.id.0, &self.signed.signature)
    }

    fn checked_alone(self) -> Result<Self, TransferError> {
        ed25519::all_verify(&[self.claim()], None)
            .then_some(self)
            .ok_or(TransferError::Signature)
    }
}

impl Member for VerifiedTransfer {
    fn id(&self) -> Id {
        self.id.0
    }
}

/// The secret key of an account.
#[derive(Clone)]
pub struct AccountKey(SigningKey);

impl AccountKey {
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&seed))
    }

    /// The `index`-th key of a family that anyone who knows `seed` can rebuild.
    pub fn derive(seed: &[u8], index: u64) -> Self {
        Self::from_seed(tagged_hash("proxima/account-key/v1", &(seed, index)))
    }

    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn address(&self) -> Address {
        Address(self.0.verifying_key().to_bytes())
    }

    pub fn sign(&self, transfer: Transfer, chain: ChainId) -> SignedTransfer {
        let signature = Signature(self.0.sign(&transfer.id(chain).0).to_bytes());
        SignedTransfer {
            transfer,
            signature,
        }
    }
}

impl fmt::Debug for AccountKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "AccountKey(of {:?})", self.address())
    }
}
