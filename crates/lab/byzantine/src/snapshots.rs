//! Lies about snapshots, aimed at a validator that joins from one.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    BatchNumber, FinalBlock, Height,
    journal::Write,
    snapshot::{Chunk, PastBlock, SnapshotWrite},
};
use proxima_replica::{Action, PeerMessage, Recipients, SnapshotMessage};

#[derive(Default)]
pub(crate) struct FalseSnapshots {
    /// The last that was saved at each index, to make false ones of the right size from.
    chunks: BTreeMap<u32, Arc<Chunk>>,
    /// It is passed off as any past block.
    last_block: Option<FinalBlock>,
}

impl FalseSnapshots {
    /// Says whether it has changed the action.
    pub(crate) fn spoil(&mut self, action: &mut Action) -> bool {
        match action {
            Action::WriteSnapshot(SnapshotWrite::Save { chunks, .. }) => {
                self.chunks.extend(chunks.iter().cloned());
                false
            }
            Action::Send {
                message: PeerMessage::Snapshot(message),
                ..
            } => spoil_message(message),
            Action::Store {
                write: Write::Final(block),
                ..
            } => {
                self.last_block = Some(block.clone());
                false
            }
            &mut Action::ServePastBlocks { to, last } => {
                let without_outcomes = |block: &FinalBlock| PastBlock {
                    certified: block.certified(),
                    outcomes: Vec::new(),
                    escrowed: Vec::new(),
                };
                let blocks = self.last_block.iter().map(without_outcomes).collect();
                *action = Action::Send {
                    to: Recipients::one(to),
                    message: PeerMessage::PastBlocks { last, blocks },
                };
                true
            }
            &mut Action::ServeChunk { to, height, index } => {
                let saved = self.chunks.get(&index);
                let mut accounts = saved.map_or(Vec::new(), |chunk| chunk.accounts().to_vec());
                if let Some((_, account)) = accounts.first_mut() {
                    account.balance = account.balance.wrapping_add(1 << 40);
                }
                let chunk = Chunk::Accounts(accounts);
                *action = Action::Send {
                    to: Recipients::one(to),
                    message: PeerMessage::Snapshot(SnapshotMessage::Chunk {
                        height,
                        index,
                        chunk,
                    }),
                };
                true
            }
            _ => false,
        }
    }
}

fn spoil_message(message: &mut SnapshotMessage) -> bool {
    match message {
        // Not every one, or it would always be muted, and its other lies never heard.
        SnapshotMessage::Share {
            statement,
            signature,
        } if statement.height.0 % 7 == 0 => signature.0[0] ^= 1,
        SnapshotMessage::Offer { oldest_block, .. } => *oldest_block = Height(u64::MAX),
        SnapshotMessage::Batches { delivered, batches } => {
            batches.clear();
            (delivered.iter_mut()).for_each(|cursor| cursor.number = BatchNumber(u64::MAX));
        }
        _ => return false,
    }
    true
}
