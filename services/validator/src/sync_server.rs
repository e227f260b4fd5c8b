//! Reads blocks and chunks of snapshots from the store, for peers that catch up or backfill.

use std::{collections::VecDeque, mem::discriminant, time::Duration};

use proxima_ledger::{Height, ShardId, ValidatorIndex, codec, exchange::Purpose};
use proxima_net::{Network, Priority};
use proxima_replica::{PeerMessage, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES, SnapshotMessage};
use proxima_service::links::validator_peer;
use proxima_store::{Reader, StoreError};
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

/// After reading past blocks it rests for so many times as long as that took, up to a limit. So
/// backfills together get a tenth of its time, and ever fewer pages as it gets busier.
const BACKFILL_REST: (u32, Duration) = (9, Duration::from_secs(1));

/// What a peer has asked for.
#[derive(Clone, Copy)]
pub enum Wanted {
    /// A page of the final blocks from this height on.
    Blocks(Height),
    /// A chunk of the snapshot at this height.
    Chunk(Height, u32),
    /// The page of past blocks that ends at this height.
    PastBlocks(Height),
}

/// Peers' requests, oldest first. A peer has at most one of each kind.
#[derive(Clone, Default)]
pub struct SyncRequests(watch::Sender<VecDeque<(ValidatorIndex, Wanted)>>);

impl SyncRequests {
    pub fn request(&self, to: ValidatorIndex, wanted: Wanted) {
        self.0.send_modify(|requests| {
            requests
                .retain(|(peer, old)| (*peer, discriminant(old)) != (to, discriminant(&wanted)));
            requests.push_back((to, wanted));
        });
    }

    /// Answers the requests one at a time.
    pub async fn serve(&self, reader: Reader, network: Network, shard: ShardId) {
        while let Some((to, wanted)) = self.next().await {
            let started = Instant::now();
            match answer(&reader, wanted).await {
                Ok(None) => {}
                Ok(Some(frame)) => network.send_as(
                    validator_peer(shard, to),
                    Purpose::Sync.as_str(),
                    frame.into(),
                    Priority::Expendable { stamp: 0 },
                ),
                Err(error) => tracing::warn!("cannot read what validator {to} asks for: {error}"),
            }
            if let Wanted::PastBlocks(_) = wanted {
                sleep((started.elapsed() * BACKFILL_REST.0).min(BACKFILL_REST.1)).await;
            }
        }
    }

    async fn next(&self) -> Option<(ValidatorIndex, Wanted)> {
        let is_wanted = |requests: &VecDeque<_>| !requests.is_empty();
        drop(self.0.subscribe().wait_for(is_wanted).await.ok()?);
        let mut next = None;
        self.0.send_modify(|requests| next = requests.pop_front());
        next
    }
}

async fn answer(reader: &Reader, wanted: Wanted) -> Result<Option<Vec<u8>>, StoreError> {
    Ok(match wanted {
        Wanted::Blocks(from) => {
            let page = reader
                .blocks(from, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES)
                .await?;
            (!page.is_empty()).then(|| codec::encode(&PeerMessage::Blocks(page)))
        }
        Wanted::Chunk(height, index) => reader.chunk(height, index).await?.map(|chunk| {
            codec::encode(&PeerMessage::Snapshot(SnapshotMessage::Chunk {
                height,
                index,
                chunk,
            }))
        }),
        Wanted::PastBlocks(last) => {
            let blocks = reader
                .past_blocks(last, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES)
                .await?;
            Some(codec::encode(&PeerMessage::PastBlocks { last, blocks }))
        }
    })
}
