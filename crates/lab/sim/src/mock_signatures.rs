//! Mock signatures of the real size that cost one hash, for runs too many or too large for
//! pairings.
//!
//! A signature is the signer's secret number times the message's hash, modulo 2^128, so votes add
//! up as BLS votes do. Anyone who divided could forge one. Nothing in a simulation does, so there a
//! signature verifies only if every signer named really signed that message.

use std::sync::Arc;

use parking_lot::Mutex;
use proxima_digest::sha256;
use proxima_ledger::{
    AccountKey, ChainId, Scheme, ShardId, Signature, SignedTransfer, Signer, Signers, Transfer,
    TransferId, ValidatorIndex, VoteSignature,
};

/// Every node of a shard verifies the same few certificates at about the same time.
const REMEMBERED_BITMAPS: usize = 8;

/// Aggregates and verifies the mock signatures of one shard's validators.
pub struct MockScheme {
    secrets: Vec<u128>,
    /// The latest bitmaps with the sums of their secrets, newest first.
    sums: Mutex<Vec<(Signers, Option<u128>)>>,
}

impl MockScheme {
    pub fn new(shard: ShardId, validators: u32) -> Arc<Self> {
        Arc::new(Self {
            secrets: (0..validators)
                .map(|index| MockSigner::new(shard, ValidatorIndex(index)).secret)
                .collect(),
            sums: Mutex::default(),
        })
    }

    fn sum_of(&self, signers: &mut dyn Iterator<Item = ValidatorIndex>) -> Option<u128> {
        signers
            .map(|signer| self.secrets.get(signer.0 as usize).copied())
            .reduce(|sum, secret| Some(sum?.wrapping_add(secret?)))?
    }
}

impl Scheme for MockScheme {
    fn aggregate(&self, votes: &[VoteSignature]) -> Option<VoteSignature> {
        let sum = (votes.iter().map(|vote| unpad(&vote.0)))
            .reduce(|sum, vote| Some(sum?.wrapping_add(vote?)))??;
        Some(VoteSignature(pad(sum)))
    }

    fn verify_votes(
        &self,
        signers: &mut dyn Iterator<Item = ValidatorIndex>,
        message: &[u8],
        signature: &VoteSignature,
    ) -> bool {
        self.sum_of(signers)
            .is_some_and(|secret| MockSigner { secret }.sign_vote(message) == *signature)
    }

    fn verify_bitmap(&self, signers: &Signers, message: &[u8], signature: &VoteSignature) -> bool {
        let mut sums = self.sums.lock();
        let known = sums.iter().find(|(bitmap, _)| bitmap == signers);
        let sum = known.map(|(_, sum)| *sum).unwrap_or_else(|| {
            let sum = self.sum_of(&mut signers.iter());
            sums.insert(0, (signers.clone(), sum));
            sums.truncate(REMEMBERED_BITMAPS);
            sum
        });
        sum.is_some_and(|secret| MockSigner { secret }.sign_vote(message) == *signature)
    }

    fn verify_identity(
        &self,
        signer: ValidatorIndex,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        (self.secrets.get(signer.0 as usize))
            .is_some_and(|&secret| MockSigner { secret }.sign_identity(message) == *signature)
    }
}

/// The secret half of a [`MockScheme`], for one validator.
pub struct MockSigner {
    secret: u128,
}

impl MockSigner {
    pub fn new(shard: ShardId, index: ValidatorIndex) -> Self {
        let name = (u64::from(shard.0) << 32) | u64::from(index.0);
        Self {
            secret: odd_hash(b"secret", &name.to_le_bytes()),
        }
    }
}

impl Signer for MockSigner {
    fn sign_vote(&self, message: &[u8]) -> VoteSignature {
        VoteSignature(pad(self.secret.wrapping_mul(odd_hash(b"vote", message))))
    }

    fn sign_identity(&self, message: &[u8]) -> Signature {
        Signature(pad(self
            .secret
            .wrapping_mul(odd_hash(b"identity", message))))
    }
}

/// In place of [`AccountKey::sign`]. Only a chain with mock keys takes the result.
pub fn sign_transfer(key: &AccountKey, transfer: Transfer, chain: ChainId) -> SignedTransfer {
    let signers_own = Transfer {
        from: key.address(),
        ..transfer
    };
    SignedTransfer {
        transfer,
        signature: transfer_signature(signers_own.id(chain)),
    }
}

/// An id covers the chain, the sender and all that is asked for, so it fits no other transfer.
pub(crate) fn transfer_signature(id: TransferId) -> Signature {
    // No Ed25519 signature ends in such bytes.
    let mut bytes = [0xff; 64];
    bytes[..id.0.len()].copy_from_slice(&id.0);
    Signature(bytes)
}

/// Odd, so that multiplying by it loses nothing.
fn odd_hash(tag: &[u8], message: &[u8]) -> u128 {
    let hash = sha256(&[tag, message].concat());
    u128::from_le_bytes(std::array::from_fn(|index| hash[index])) | 1
}

fn pad<const LENGTH: usize>(value: u128) -> [u8; LENGTH] {
    let mut bytes = [0; LENGTH];
    bytes[..16].copy_from_slice(&value.to_le_bytes());
    bytes
}

/// `None` for bytes that no signer makes, as most strings are no curve point.
fn unpad(bytes: &[u8]) -> Option<u128> {
    let (value, padding) = bytes.split_first_chunk()?;
    (padding.iter().all(|byte| *byte == 0)).then(|| u128::from_le_bytes(*value))
}
