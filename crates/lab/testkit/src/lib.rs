//! Real keys and certified blocks for other crates' tests. No release depends on this crate.

use std::{collections::BTreeMap, num::NonZeroU32, sync::Arc};

use proxima_ledger::{
    AccountKey, Address, Allocation, Body, Certificate, Chain, DEFAULT_BLOCK_ITEMS, ExecutedBlock,
    FinalBlock, Genesis, HeaderVerifier, LATEST_CHAIN_VERSION, Mode, NodeSecret, Phase, Protocol,
    Routing, ShardGenesis, ShardId, Signer, Signers, State, Statement, Transfer, ValidatorIndex,
    VerifiedBatch, VerifiedTransfer, View, VoteSignature,
    snapshot::{BuiltSnapshot, CertifiedManifest, Chunk, SnapshotCertificate, VerifiedManifest},
};

/// The funded accounts of each shard.
pub const FUNDED_ACCOUNTS: usize = 4;
pub const OPENING_BALANCE: u64 = 1_000_000;

/// The secret of a test validator.
pub fn validator_secret(shard: ShardId, index: ValidatorIndex) -> NodeSecret {
    let mut bytes = [1; 32];
    bytes[..2].copy_from_slice(&shard.0.to_le_bytes());
    bytes[2..6].copy_from_slice(&index.0.to_le_bytes());
    NodeSecret::from_bytes(bytes)
}

pub fn coordinator_secret() -> NodeSecret {
    NodeSecret::from_bytes([2; 32])
}

/// The `nth` test account of a shard. The first [`FUNDED_ACCOUNTS`] are funded.
pub fn account_key(shards: u16, shard: ShardId, nth: usize) -> AccountKey {
    (0..)
        .map(|index| AccountKey::derive(b"testkit", index))
        .filter(|key| proxima_ledger::shard_of(&key.address(), shards) == shard)
        .nth(nth)
        .expect("the keys never run out")
}

/// A genesis that is the same on every call.
pub fn genesis(shards: u16, validators: u32) -> Genesis {
    let shard_ids = || (0..shards).map(ShardId);
    let keys_of = |shard| ShardGenesis {
        validators: (0..validators)
            .map(|index| validator_secret(shard, ValidatorIndex(index)).validator_keys())
            .collect(),
    };
    let funds_of = |shard| {
        (0..FUNDED_ACCOUNTS).map(move |nth| Allocation {
            address: account_key(shards, shard, nth).address(),
            balance: OPENING_BALANCE,
        })
    };
    Genesis {
        version: LATEST_CHAIN_VERSION,
        protocol: Protocol::Proxima,
        routing: Routing::Flat,
        block_items: DEFAULT_BLOCK_ITEMS,
        shards: shard_ids().map(keys_of).collect(),
        coordinator: coordinator_secret().identity(),
        allocations: shard_ids().flat_map(funds_of).collect(),
    }
}

/// A quorum certificate from the votes of the given test validators. They sign whatever they are
/// given.
pub fn certify(
    chain: &Chain,
    shard: ShardId,
    statement: Statement,
    signers: impl IntoIterator<Item = u32>,
) -> Certificate {
    let message = statement.message(chain.id(), shard);
    let (signers, signature) = sign_together(chain, shard, &message, signers);
    Certificate {
        statement,
        signers,
        signature,
    }
}

fn sign_together(
    chain: &Chain,
    shard: ShardId,
    message: &[u8],
    signers: impl IntoIterator<Item = u32>,
) -> (Signers, VoteSignature) {
    let committee = chain.committee(shard).expect("a shard of this chain");
    let signers = Signers::new(committee.size(), signers.into_iter().map(ValidatorIndex));
    let votes: Vec<_> = (signers.iter())
        .map(|index| validator_secret(shard, index).signer().sign_vote(message))
        .collect();
    let signature = committee.scheme().aggregate(&votes);
    (signers, signature.expect("at least one signer"))
}

/// A snapshot in chunks of two entries, which a quorum has signed whatever the state holds.
pub fn certify_snapshot(state: State, tip: Certificate) -> (VerifiedManifest, Vec<Arc<Chunk>>) {
    let (chain, shard) = (state.chain().clone(), state.shard());
    let quorum = 0..state.committee().quorum() as u32;
    let BuiltSnapshot { manifest, chunks } =
        BuiltSnapshot::of(state, tip, NonZeroU32::new(2).expect("not 0"));
    let statement = manifest.statement(&chain);
    let message = statement.message(chain.id(), shard);
    let (signers, signature) = sign_together(&chain, shard, &message, quorum);
    let certificate = SnapshotCertificate {
        statement,
        signers,
        signature,
    };
    let certified = CertifiedManifest {
        manifest,
        certificate,
    };
    (certified.verify(&chain).expect("a quorum signed"), chunks)
}

/// A network without consensus: the test says what goes into each block.
pub struct Ledger {
    pub chain: Arc<Chain>,
    states: Vec<State>,
    blocks: Vec<Vec<FinalBlock>>,
    nonces: BTreeMap<Address, u64>,
}

impl Ledger {
    pub fn new(shards: u16, validators: u32) -> Self {
        Self::from_genesis(genesis(shards, validators))
    }

    /// [`Ledger::new`] under the rules of any chain version.
    pub fn of_version(version: u8, shards: u16, validators: u32) -> Self {
        Self::from_genesis(Genesis {
            version,
            ..genesis(shards, validators)
        })
    }

    /// For a [`genesis`] that the test has changed.
    pub fn from_genesis(genesis: Genesis) -> Self {
        let chain = Chain::new(genesis).expect("a valid genesis");
        let states: Vec<_> = chain
            .shards()
            .filter_map(|shard| State::genesis(chain.clone(), shard))
            .collect();
        Self {
            blocks: vec![Vec::new(); states.len()],
            chain,
            states,
            nonces: BTreeMap::new(),
        }
    }

    pub fn account(&self, shard: u16, nth: usize) -> AccountKey {
        account_key(self.chain.shard_count(), ShardId(shard), nth)
    }

    pub fn state(&self, shard: u16) -> &State {
        &self.states[usize::from(shard)]
    }

    /// From height 1.
    pub fn blocks(&self, shard: u16) -> &[FinalBlock] {
        &self.blocks[usize::from(shard)]
    }

    /// [`certify_snapshot`] of a shard's state after the block at `height`.
    pub fn snapshot(&self, shard: u16, height: usize) -> (VerifiedManifest, Vec<Arc<Chunk>>) {
        let mut state = State::genesis(self.chain.clone(), ShardId(shard)).expect("a shard");
        let blocks = &self.blocks(shard)[..height];
        for block in blocks {
            state.apply(&block.executed).expect("the next block");
        }
        certify_snapshot(state, blocks[height - 1].certificate.clone())
    }

    /// An unsigned transfer that takes the sender's next unused nonce.
    pub fn draft(&mut self, from: &AccountKey, to: Address, amount: u64, mode: Mode) -> Transfer {
        let next = self.nonces.entry(from.address()).or_default();
        let nonce = std::mem::replace(next, *next + 1);
        Transfer {
            from: from.address(),
            to,
            amount,
            nonce,
            mode,
            existing_only: false,
        }
    }

    pub fn sign(&self, from: &AccountKey, transfer: Transfer) -> VerifiedTransfer {
        from.sign(transfer, self.chain.id())
            .verify(self.chain.id())
            .expect("the sender's key")
    }

    /// [`Ledger::draft`], signed.
    pub fn pay(
        &mut self,
        from: &AccountKey,
        to: Address,
        amount: u64,
        mode: Mode,
    ) -> VerifiedTransfer {
        let transfer = self.draft(from, to, amount, mode);
        self.sign(from, transfer)
    }

    /// The batches that other shards have emitted for this one, and that it has not applied.
    pub fn undelivered(&self, shard: u16) -> Vec<VerifiedBatch> {
        let applied = &self.state(shard).tip().applied;
        let mut verifier = HeaderVerifier::new(self.chain.clone());
        let emitted = (self.blocks.iter().flatten()).flat_map(|block| {
            block
                .executed
                .outbound
                .iter()
                .map(move |batch| (block, batch))
        });
        emitted
            .filter(|(_, batch)| batch.commitment.lane.destination == ShardId(shard))
            .filter(|(_, batch)| batch.commitment.number > applied.get(batch.commitment.lane))
            .map(|(block, batch)| block.certified_batch(batch).verify(&mut verifier))
            .collect::<Result<_, _>>()
            .expect("batches of final blocks")
    }

    /// The shard's next block, with these transfers and all undelivered batches. It is not applied.
    pub fn execute(&self, shard: u16, transfers: Vec<VerifiedTransfer>) -> ExecutedBlock {
        let state = self.state(shard);
        let body = Body::new(transfers, self.undelivered(shard));
        state
            .execute(state.leader_schedule().leader(View(0)), body)
            .expect("a valid block")
    }

    /// [`Ledger::execute`], certified by a quorum and applied.
    pub fn finalize(&mut self, shard: u16, transfers: Vec<VerifiedTransfer>) -> FinalBlock {
        let executed = Arc::new(self.execute(shard, transfers));
        let state = &mut self.states[usize::from(shard)];
        let statement = Statement {
            height: executed.header.height,
            view: View(0),
            phase: Phase::Commit,
            block: executed.hash,
        };
        let quorum = state.committee().quorum() as u32;
        let certificate = certify(&self.chain, ShardId(shard), statement, 0..quorum);
        state.apply(&executed).expect("executed on this state");
        let block = FinalBlock {
            executed,
            certificate,
        };
        self.blocks[usize::from(shard)].push(block.clone());
        block
    }

    /// Finalizes blocks until no batch is undelivered.
    pub fn drain(&mut self) {
        while let Some(shard) =
            (0..self.chain.shard_count()).find(|shard| !self.undelivered(*shard).is_empty())
        {
            self.finalize(shard, Vec::new());
        }
    }
}
