//! One shard's accounts and escrows after its latest final block.

use std::sync::Arc;

use crate::{
    Account, Address, Block, BlockError, BlockHash, Body, CertifiedBlock, Chain, Committee, Escrow,
    ExecutedBlock, FastMap, FinalBlock, Header, HeaderVerifier, Height, LeaderSchedule, ShardId,
    StateChecksum, Transfer, TransferId, accounts::Accounts, header_tree::HeaderTree,
    order::sorted_by_key,
};

/// A whole state at one height, as a store keeps it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot {
    pub tip: Header,
    pub accounts: Vec<(Address, Account)>,
    pub escrows: Vec<(TransferId, Escrow)>,
}

/// The state of one shard. An account that has appeared is never removed. A clone shares the
/// accounts, so it costs little however many there are.
#[derive(Clone, Debug)]
pub struct State {
    chain: Arc<Chain>,
    committee: Committee,
    tip: Header,
    tip_hash: BlockHash,
    accounts: Accounts,
    escrows: FastMap<TransferId, Escrow>,
}

impl State {
    /// The state at height 0. `None` if the network has no such shard.
    pub fn genesis(chain: Arc<Chain>, shard: ShardId) -> Option<Self> {
        let accounts = (chain.genesis().allocations.iter())
            .filter(|allocation| chain.shard_of(&allocation.address) == shard)
            .map(|allocation| {
                (
                    allocation.address,
                    Account {
                        balance: allocation.balance,
                        nonce: 0,
                    },
                )
            })
            .collect();
        let tip = Header::genesis(chain.id(), shard);
        Self::restore(
            chain,
            Snapshot {
                tip,
                accounts,
                escrows: Vec::new(),
            },
        )
    }

    /// `None` if the snapshot's header could not be one of this network's.
    pub fn restore(chain: Arc<Chain>, snapshot: Snapshot) -> Option<Self> {
        let committee = chain.committee(snapshot.tip.shard)?.clone();
        let tree = HeaderTree::of(&snapshot.tip, &chain);
        (snapshot.tip.benched.len() <= committee.faults() && !tree.is_malformed()).then(|| Self {
            chain,
            committee,
            tip_hash: tree.hash,
            tip: snapshot.tip,
            accounts: Accounts::new(snapshot.accounts),
            escrows: snapshot.escrows.into_iter().collect(),
        })
    }

    /// Accounts by address and escrows by id.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            tip: self.tip.clone(),
            accounts: sorted_by_key(self.accounts.iter(), |address| &address.0),
            escrows: sorted_by_key(&self.escrows, |id| &id.0),
        }
    }

    pub fn chain(&self) -> &Arc<Chain> {
        &self.chain
    }

    pub fn shard(&self) -> ShardId {
        self.tip.shard
    }

    pub fn committee(&self) -> &Committee {
        &self.committee
    }

    pub fn height(&self) -> Height {
        self.tip.height
    }

    pub fn tip(&self) -> &Header {
        &self.tip
    }

    pub fn tip_hash(&self) -> BlockHash {
        self.tip_hash
    }

    /// Who leads the views of the next height.
    pub fn leader_schedule(&self) -> LeaderSchedule {
        LeaderSchedule::after(&self.tip, &self.committee)
    }

    /// `None` for an account that has never appeared.
    pub fn account(&self, address: &Address) -> Option<Account> {
        self.accounts.get(address)
    }

    /// Brings these accounts into the processor's cache. In a large state each is a miss, and misses
    /// overlap in a loop this short, where they would not between one transfer's work and the next's.
    pub fn prefetch_accounts<'a>(&self, addresses: impl IntoIterator<Item = &'a Address>) {
        for address in addresses {
            std::hint::black_box(self.accounts.get(address));
        }
    }

    pub fn account_count(&self) -> usize {
        self.accounts.len()
    }

    pub fn next_nonce(&self, address: &Address) -> u64 {
        self.account(address).unwrap_or_default().nonce
    }

    pub fn escrow(&self, id: &TransferId) -> Option<Escrow> {
        self.escrows.get(id).copied()
    }

    /// Reads every entry. [`ExecutedBlock::checksum_change`] follows the checksum from block to block.
    pub fn checksum(&self) -> StateChecksum {
        let accounts = (self.accounts.iter()).map(|(key, it)| StateChecksum::of_account(key, it));
        let escrows = (self.escrows.iter()).map(|(id, it)| StateChecksum::of_escrow(id, it));
        accounts.chain(escrows).sum()
    }

    /// The sum of all balances.
    pub fn balance_total(&self) -> u128 {
        self.accounts
            .iter()
            .map(|(_, account)| u128::from(account.balance))
            .sum()
    }

    /// The sum of all escrows.
    pub fn escrow_total(&self) -> u128 {
        self.escrows
            .values()
            .map(|escrow| u128::from(escrow.value()))
            .sum()
    }

    /// The `2pc` transfers that this shard began and has not yet forgotten.
    pub fn escrow_count(&self) -> usize {
        self.escrows.len()
    }

    /// The `2pc` transfers that wait for their destination's vote, in no particular order.
    pub fn held_transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.escrows.values().filter_map(|escrow| match escrow {
            Escrow::Held(transfer) => Some(transfer),
            Escrow::Decided => None,
        })
    }

    /// Executes `body`, and accepts it only if that gives exactly `header`.
    pub fn check(&self, header: &Header, mut body: Body) -> Result<ExecutedBlock, BlockError> {
        if header.parent != self.tip_hash {
            return Err(BlockError::Parent);
        }
        body.beacon_proof = header.beacon.proof;
        let executed = self.execute(header.proposer, body)?;
        if executed.header != *header {
            return Err(BlockError::Header);
        }
        Ok(executed)
    }

    /// [`State::check`] for a block from outside: its signatures and proofs are verified first.
    pub fn check_block(
        &self,
        block: Block,
        verifier: &mut HeaderVerifier,
    ) -> Result<ExecutedBlock, BlockError> {
        let (header, body) = block.verify(verifier)?;
        self.check(&header, body)
    }

    /// Moves on to a final block that was executed on this very state.
    pub fn apply(&mut self, block: &ExecutedBlock) -> Result<(), BlockError> {
        if block.header.parent != self.tip_hash {
            return Err(BlockError::Parent);
        }
        self.accounts.write(&block.accounts);
        for (id, escrow) in &block.escrows {
            match escrow {
                Some(escrow) => self.escrows.insert(*id, *escrow),
                None => self.escrows.remove(id),
            };
        }
        self.tip = block.header.clone();
        self.tip_hash = block.hash;
        Ok(())
    }

    /// Verifies the next block and its certificate, and applies it. An error changes nothing.
    pub fn replay(
        &mut self,
        certified: CertifiedBlock,
        verifier: &mut HeaderVerifier,
    ) -> Result<FinalBlock, BlockError> {
        certified.certified_header().verify(&self.chain)?;
        let executed = Arc::new(self.check_block(certified.block, verifier)?);
        self.apply(&executed)?;
        Ok(FinalBlock {
            executed,
            certificate: certified.certificate,
        })
    }
}
