//! Checks what validators save, install and prune against the final blocks.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use proxima_ledger::{
    Account, Address, BatchNumber, CertifiedBatch, Chain, Escrow, ExecutedBlock, Height, Lane,
    ShardId, TransferId,
    snapshot::{Chunk, SnapshotWrite, VerifiedManifest},
};
use proxima_replica::SnapshotMessage;

use super::Money;
use crate::world::{Disk, NodeId};

type Entries = (Vec<(Address, Account)>, Vec<(TransferId, Escrow)>);

/// The chains that snapshots must agree with, and what has happened to snapshots in a run.
pub struct Snapshots {
    chain: Arc<Chain>,
    blocks: BTreeMap<ShardId, Vec<Arc<ExecutedBlock>>>,
    /// The chunks that each validator had stored when it last crashed.
    interrupted: BTreeMap<NodeId, BTreeSet<(Height, u32)>>,
    /// The names, for the coverage, of what has happened.
    pub seen: BTreeSet<&'static str>,
}

impl Snapshots {
    pub fn new(chain: Arc<Chain>) -> Self {
        Self {
            chain,
            blocks: BTreeMap::new(),
            interrupted: BTreeMap::new(),
            seen: BTreeSet::new(),
        }
    }

    pub fn note_final(&mut self, block: &Arc<ExecutedBlock>) {
        let blocks = self.blocks.entry(block.header.shard).or_default();
        blocks.push(block.clone());
    }

    pub fn forget_blocks(&mut self) {
        self.blocks.clear();
    }

    pub fn retained(&self) -> usize {
        self.blocks.values().map(Vec::len).sum()
    }

    pub fn note_crash(&mut self, node: NodeId, disk: &Disk) {
        let unfinished = disk.snapshots(Height(u64::MAX)).unfinished;
        let chunks = unfinished
            .iter()
            .flat_map(|(manifest, chunks)| chunks.keys().map(|index| (manifest.height(), *index)));
        self.interrupted.insert(node, chunks.collect());
    }

    pub fn note_message(&mut self, node: NodeId, message: &SnapshotMessage) {
        if let SnapshotMessage::GetChunk { height, index } = message
            && let Some(stored) = self.interrupted.get(&node)
            && stored.iter().any(|(of, _)| of == height)
            && !stored.contains(&(*height, *index))
        {
            self.seen.insert("resumed-state-sync");
        }
    }

    pub fn check(
        &mut self,
        write: &SnapshotWrite,
        disk: &Disk,
        money: &Money,
    ) -> Result<(), &'static str> {
        let whole = disk.snapshots(Height(u64::MAX));
        let newest = whole.held.iter().map(|it| it.height()).max();
        match write {
            SnapshotWrite::Save { .. } => self.seen.extend(["snapshots"]),
            SnapshotWrite::Install {
                manifest,
                chunks,
                outbox,
            } => {
                self.seen.insert("state-sync");
                self.seen
                    .extend(disk.is_damaged().then_some("healed-state"));
                if !whole.held.iter().any(|it| it.height() == manifest.height()) {
                    return Err("it installed a snapshot that it had not saved whole");
                }
                self.check_state(manifest, chunks)?;
                self.check_outbox(manifest, outbox, money)?;
            }
            SnapshotWrite::Discard(height) => {
                if newest == Some(*height) && whole.held.len() == 1 && whole.oldest_block.0 > 1 {
                    return Err("it discarded the only snapshot that stands for its pruned blocks");
                }
            }
            SnapshotWrite::Prune { oldest } => {
                self.seen.insert("pruning");
                if *oldest > whole.oldest_block && Some(*oldest) > newest {
                    return Err("it pruned blocks that are below no certified snapshot");
                }
            }
        }
        Ok(())
    }

    fn check_state(
        &self,
        manifest: &VerifiedManifest,
        chunks: &[Arc<Chunk>],
    ) -> Result<(), &'static str> {
        let accounts = chunks.iter().flat_map(|chunk| chunk.accounts()).copied();
        let escrows = chunks.iter().flat_map(|chunk| chunk.escrows()).copied();
        let expected = self.entries_at(manifest.tip.header.shard, manifest.height());
        ((accounts.collect(), escrows.collect()) == expected)
            .then_some(())
            .ok_or("it installed another state than the final blocks give")
    }

    fn entries_at(&self, shard: ShardId, height: Height) -> Entries {
        let funded = (self.chain.genesis().allocations.iter())
            .filter(|each| self.chain.shard_of(&each.address) == shard);
        let opening = |balance| Account { balance, nonce: 0 };
        let mut accounts: BTreeMap<_, _> =
            (funded.map(|each| (each.address, opening(each.balance)))).collect();
        let mut escrows = BTreeMap::new();
        for block in (self.blocks.get(&shard).into_iter().flatten()).take(height.0 as usize) {
            accounts.extend(block.accounts.iter().copied());
            escrows.extend(block.escrows.iter().copied());
        }
        let escrows = (escrows.into_iter()).filter_map(|(id, escrow)| Some((id, escrow?)));
        (accounts.into_iter().collect(), escrows.collect())
    }

    fn check_outbox(
        &mut self,
        manifest: &VerifiedManifest,
        outbox: &[CertifiedBatch],
        money: &Money,
    ) -> Result<(), &'static str> {
        let is_held = |(lane, number): (Lane, BatchNumber)| {
            outbox.iter().any(|batch| {
                let commitment = batch.proof.header.outbound_on(lane);
                batch.lane == lane && commitment.is_some_and(|it| it.number == number)
            })
        };
        let sent = &manifest.tip.header.sent;
        for batch in (money.travelling()).filter(|(lane, number)| *number <= sent.get(*lane)) {
            self.seen.insert("state-sync-with-undelivered-batches");
            if !is_held(batch) {
                return Err("it installed a snapshot without a batch that is still undelivered");
            }
        }
        Ok(())
    }
}
