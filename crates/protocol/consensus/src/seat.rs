//! A validator's identity within a network, and its timer settings.

use std::sync::Arc;

use proxima_ledger::{
    Chain, Committee, Height, Protocol, ShardId, Signature, SignatureContext, ValidatorIndex, View,
    VotingRule,
};

/// Identifies one validator: its chain, its shard, its index, and the shard's committee.
#[derive(Clone, Debug)]
pub struct Seat {
    pub chain: Arc<Chain>,
    pub shard: ShardId,
    pub index: ValidatorIndex,
    pub committee: Committee,
}

impl Seat {
    /// `None` if genesis has no such validator.
    pub fn new(chain: Arc<Chain>, shard: ShardId, index: ValidatorIndex) -> Option<Self> {
        let committee = chain.committee(shard)?.clone();
        committee.contains(index).then_some(Self {
            chain,
            shard,
            index,
            committee,
        })
    }

    pub fn protocol(&self) -> Protocol {
        self.chain.protocol()
    }

    /// The row of the network's voting rule.
    pub fn rule(&self) -> &'static VotingRule {
        self.protocol().rule()
    }

    /// The shard's other validators.
    pub fn peers(&self) -> impl Iterator<Item = ValidatorIndex> + use<> {
        let own = self.index;
        self.committee
            .members()
            .filter(move |member| *member != own)
    }

    pub(crate) fn context(&self, height: Height, view: View) -> SignatureContext {
        SignatureContext {
            chain: self.chain.id(),
            shard: self.shard,
            height,
            view,
        }
    }

    pub(crate) fn is_signed_by(
        &self,
        signer: ValidatorIndex,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        self.committee.contains(signer)
            && self
                .committee
                .scheme()
                .verify_identity(signer, message, signature)
    }
}

/// Every delay in a validator. Timeouts and retries grow from these on a slow network. None
/// affects safety, and validators need not agree on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// The least time from one block's finality to the next proposal. Longer makes fewer, larger
    /// blocks. At 0, a busy shard carries each finality certificate on the next proposal.
    pub block_interval_ms: u64,
    /// How much longer than that a leader may wait for another shard's batch that is about to come.
    pub inbound_wait_ms: u64,
    /// The least time between two messages that pass on users' transfers, unless they are many.
    pub gossip_ms: u64,
    /// How long a leader with a quorum waits for the last votes, which would give the fast path.
    pub grace_ms: u64,
    /// How long a relay waits for each level of the tree beneath it.
    pub relay_ms: u64,
    /// How long a missing part of a block is awaited before asking again, or elsewhere.
    pub fetch_retry_ms: u64,
    /// How often a stalled height's votes, timeouts and work are sent again.
    pub resend_ms: u64,
    /// The least length of a height's first view. Each later one doubles it.
    pub view_timeout_ms: u64,
    /// The length from which views double only after f+1 of them have failed.
    pub max_view_timeout_ms: u64,
    /// How often a validator tells one peer, in turn, its height.
    pub announce_ms: u64,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            block_interval_ms: 100,
            inbound_wait_ms: 100,
            gossip_ms: 20,
            grace_ms: 30,
            relay_ms: 50,
            fetch_retry_ms: 200,
            resend_ms: 700,
            view_timeout_ms: 1_500,
            max_view_timeout_ms: 6_000,
            announce_ms: 1_000,
        }
    }
}
