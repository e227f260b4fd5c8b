//! Lies about snapshots, aimed at a validator that joins from one.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    BatchNumber, Height,
    snapshot::{Chunk, SnapshotWrite},
};
use proxima_replica::{Action, PeerMessage, Recipients, SnapshotMessage};

/// Keeps the last chunk that was saved at each index, to make false ones of the right size from.
#[derive(Default)]
pub(crate) struct FalseSnapshots(BTreeMap<u32, Arc<Chunk>>);

impl FalseSnapshots {
    /// Says whether it has changed the action.
    pub(crate) fn spoil(&mut self, action: &mut Action) -> bool {
        match action {
            Action::WriteSnapshot(SnapshotWrite::Save { chunks, .. }) => {
                self.0.extend(chunks.iter().cloned());
                false
            }
            Action::Send {
                message: PeerMessage::Snapshot(message),
                ..
            } => spoil_message(message),
            &mut Action::ServeChunk { to, height, index } => {
                let saved = self.0.get(&index);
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
