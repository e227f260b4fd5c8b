//! What a vote says, and who has signed it.

use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::{
    BlockHash, ChainId, Height, ShardId, SignatureContext, ValidatorIndex, View, VoteSignature,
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

/// A vote that this very validator has signed, and so need not check.
#[derive(Clone, Copy, Debug)]
pub struct OwnVote {
    pub signer: ValidatorIndex,
    pub statement: Statement,
    pub signature: VoteSignature,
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

    /// Whether the length is right for this committee, and the padding is clear.
    pub(crate) fn fits(&self, committee_size: usize) -> bool {
        let used_bits = committee_size % 8;
        self.bytes.len() == committee_size.div_ceil(8)
            && (used_bits == 0 || self.bytes.last().is_some_and(|last| last >> used_bits == 0))
    }
}
