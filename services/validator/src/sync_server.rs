//! Reads blocks and chunks of snapshots from the store, for peers that are catching up.

use std::{collections::VecDeque, mem::discriminant};

use proxima_ledger::{Height, ShardId, ValidatorIndex, codec, exchange::Purpose};
use proxima_net::{Network, Priority};
use proxima_replica::{PeerMessage, SYNC_PAGE_BLOCKS, SYNC_PAGE_BYTES, SnapshotMessage};
use proxima_service::links::validator_peer;
use proxima_store::{Reader, StoreError};
use tokio::sync::watch;

/// What a peer has asked for.
#[derive(Clone, Copy)]
pub enum Wanted {
    /// A page of the final blocks from this height on.
    Blocks(Height),
    /// A chunk of the snapshot at this height.
    Chunk(Height, u32),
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
            codec::encode(&SnapshotMessage::Chunk {
                height,
                index,
                chunk,
            })
        }),
    })
}
