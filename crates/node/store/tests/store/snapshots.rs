//! Saving and installing snapshots, backfilling what that passes over, and pruning.

use proxima_ledger::{
    BatchNumber, CertifiedBatch, FinalBlock, HeaderVerifier, Height, Mode, ShardId, Status,
    ValidatorIndex,
    snapshot::{PastBlock, SnapshotWrite, VerifiedManifest, VerifiedPastBlock},
};
use proxima_store::{Reader, ValidatorStore, coordinator_schema};
use proxima_testkit::Ledger;

use crate::{
    coordinator::exchange,
    place::Place,
    story::{self, assert_reads, assert_recovered, finals, history_of, read_history},
};

on_both!(
    a_snapshot_is_held_once_it_is_whole_and_until_it_is_discarded,
    an_installed_snapshot_is_the_state_and_a_backfill_makes_the_store_whole,
    pruning_leaves_the_state_the_outbox_and_right_answers,
    a_pruned_store_is_backfilled_wherever_its_runs_were_cut,
    a_past_block_that_is_changed_in_any_way_is_refused,
    a_pruned_store_reuses_its_space,
    a_pruned_exchange_is_not_counted_again,
);

/// Saves the chunks whose indexes `is_wanted` picks, one write each.
pub async fn save(
    store: &ValidatorStore,
    ledger: &Ledger,
    height: usize,
    is_wanted: fn(u32) -> bool,
) -> VerifiedManifest {
    let (manifest, chunks) = ledger.snapshot(0, height);
    for chunk in (0..).zip(chunks).filter(|(index, _)| is_wanted(*index)) {
        let (manifest, chunks) = (manifest.clone(), vec![chunk]);
        let write = SnapshotWrite::Save { manifest, chunks };
        store.write_snapshot(&write).await.unwrap();
    }
    manifest
}

/// By lane and number, as a store gives them.
pub fn emitted(
    blocks: &[FinalBlock],
    is_kept: impl Fn(BatchNumber) -> bool,
) -> Vec<CertifiedBatch> {
    let mut batches = Vec::new();
    for block in blocks {
        let kept = (block.executed.outbound.iter()).filter(|it| is_kept(it.commitment.number));
        batches.extend(kept.map(|batch| block.certified_batch(batch)));
    }
    batches.sort_by_key(|batch| batch.lane);
    batches
}

pub async fn prune(store: &ValidatorStore, oldest: usize) {
    let oldest = Height(oldest as u64);
    let write = SnapshotWrite::Prune { oldest };
    store.write_snapshot(&write).await.unwrap();
}

/// A peer's store, of which the first two blocks are checkpointed.
async fn whole_store(place: &Place, blocks: &[FinalBlock]) -> (Place, Reader) {
    let peer = place.another();
    let opening =
        ValidatorStore::open(&peer.location, place.chain(), ShardId(0), ValidatorIndex(1));
    let store = opening.await.unwrap().0;
    store.commit(&finals(&blocks[..2])).await.unwrap();
    store.checkpoint().await.unwrap();
    store.commit(&finals(&blocks[2..])).await.unwrap();
    (peer, store.reader())
}

/// The next page of a backfill.
async fn fetch(
    place: &Place,
    store: &ValidatorStore,
    (_, peer): &(Place, Reader),
    blocks: usize,
) -> Vec<VerifiedPastBlock> {
    let gap = store.gap().await.unwrap().unwrap();
    let page = peer.past_blocks(*gap.heights.end(), blocks, usize::MAX);
    let (mut hash, mut verifier) = (gap.last_hash, HeaderVerifier::new(place.chain()));
    let verified = page.await.unwrap().into_iter().map(|block| {
        let block = block.verify(hash, &mut verifier).unwrap();
        hash = block.certified.block.header.parent;
        block
    });
    verified.collect()
}

/// Checks that it answers for the blocks after `gone` alone, and claims no stage that was overtaken.
async fn assert_reads_after(ledger: &Ledger, reader: &Reader, blocks: &[FinalBlock], gone: usize) {
    let (oldest, kept) = (Height(gone as u64 + 1), &blocks[gone..]);
    assert_eq!(reader.oldest_block(), oldest);
    assert!(reader.lacks(Height(gone as u64)) && !reader.lacks(oldest));
    assert_eq!(reader.block(Height(gone as u64)).await, Ok(None));
    assert_eq!(reader.proof_material(Height(gone as u64)).await, Ok(None));
    let stored = reader.blocks(oldest, usize::MAX, usize::MAX).await.unwrap();
    assert_eq!(
        stored,
        Vec::from_iter(kept.iter().map(FinalBlock::certified))
    );
    story::assert_statuses(reader, kept).await;
    for outcome in blocks[..gone].iter().flat_map(|it| &it.executed.outcomes) {
        let found = reader.status(outcome.id).await.unwrap();
        assert!(found.is_none_or(|it| it.height >= oldest || it.status.is_final()));
    }
    for address in [0, 1].map(|nth| ledger.account(0, nth).address()) {
        let found = read_history(reader, address, 1_000).await;
        assert_eq!(found, history_of(address, kept));
    }
}

async fn a_snapshot_is_held_once_it_is_whole_and_until_it_is_discarded(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let store = place.open().await.0;
    store.commit(&finals(&blocks[..2])).await.unwrap();
    let manifest = save(&store, &place.ledger, 2, |index| index != 1).await;
    let ahead = save(&store, &place.ledger, 3, |_| true).await;

    let store = place.open().await.0;
    let stored = store.snapshots().await.unwrap();
    let counts = stored.unfinished.iter().map(|(_, it)| it.len() as u32);
    let expected = [manifest.chunk_count() - 1, ahead.chunk_count()];
    assert_eq!(
        (stored.held.len(), Vec::from_iter(counts)),
        (0, expected.into())
    );
    save(&store, &place.ledger, 2, |_| true).await;
    assert_eq!(
        store.snapshots().await.unwrap().held,
        std::slice::from_ref(&manifest)
    );
    let chunk = store.reader().chunk(Height(2), 1).await.unwrap().unwrap();
    assert_eq!(manifest.check_chunk(1, &chunk), Ok(()));

    for height in [2, 3].map(Height) {
        store
            .write_snapshot(&SnapshotWrite::Discard(height))
            .await
            .unwrap();
    }
    assert_eq!(
        place.rows_in("snapshots").await + place.rows_in("snapshot_chunks").await,
        0
    );
}

async fn an_installed_snapshot_is_the_state_and_a_backfill_makes_the_store_whole(place: Place) {
    for had in [0, 1] {
        let mut place = place.another();
        let blocks = story::mixed(&mut place.ledger);
        let store = place.open().await.0;
        let mut writes = finals(&blocks[..had]);
        writes.push(story::vote("its last vote", &blocks[had].executed));
        store.commit(&writes).await.unwrap();
        let manifest = save(&store, &place.ledger, 3, |_| true).await;
        let outbox = emitted(&blocks[..3], |number| number > BatchNumber(1));
        let install = SnapshotWrite::Install {
            manifest,
            chunks: place.ledger.snapshot(0, 3).1,
            outbox: outbox.clone(),
        };
        for _ in 0..2 {
            store.write_snapshot(&install).await.unwrap();
        }

        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks[..3]);
        assert_eq!((recovered.outbox, recovered.voted), (outbox, Vec::new()));
        assert_eq!(recovered.safety.as_deref(), Some(&b"its last vote"[..]));
        store.commit(&finals(&blocks[3..])).await.unwrap();
        store.checkpoint().await.unwrap();
        assert_reads_after(&place.ledger, &store.reader(), &blocks, 3).await;

        let gap = store.gap().await.unwrap().unwrap();
        assert_eq!(gap.heights, Height(had as u64 + 1)..=Height(3));
        let peer = whole_store(&place, &blocks).await;
        let page = fetch(&place, &store, &peer, 1).await;
        for _ in 0..2 {
            store.backfill(&page).await.unwrap();
        }
        let store = place.open().await.0;
        assert_reads_after(&place.ledger, &store.reader(), &blocks, 2).await;
        let page = fetch(&place, &store, &peer, 64).await;
        store.backfill(&page).await.unwrap();
        assert_reads(&place.ledger, &store.reader(), &blocks).await;
        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks);
        assert_eq!(store.reader().oldest_block(), Height(1));
    }
}

async fn pruning_leaves_the_state_the_outbox_and_right_answers(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let store = place.open().await.0;
    store.commit(&finals(&blocks[..2])).await.unwrap();
    store.checkpoint().await.unwrap();
    store.commit(&finals(&blocks[2..])).await.unwrap();
    for gone in 1..blocks.len() {
        let store = place.open().await.0;
        prune(&store, gone + 1).await;
        assert_reads_after(&place.ledger, &store.reader(), &blocks, gone).await;
        assert_eq!(place.rows_in("bodies").await, (blocks.len() - gone) as i64);

        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks);
        assert_eq!(recovered.outbox, emitted(&blocks, |_| true));
        assert_reads_after(&place.ledger, &store.reader(), &blocks, gone).await;
    }
}

async fn a_pruned_store_is_backfilled_wherever_its_runs_were_cut(place: Place) {
    for (run_blocks, oldest, page_blocks) in [(3, 5, 1), (3, 4, 2), (2, 99, 64), (3, 15, 1)] {
        let mut place = place.another();
        let mut blocks = story::mixed(&mut place.ledger);
        blocks.extend((0..15).map(|_| story::payments(&mut place.ledger, 2)));
        let (store, peer) = (place.open().await.0, whole_store(&place, &blocks).await);
        for run in blocks.chunks(run_blocks) {
            store.commit(&finals(run)).await.unwrap();
            store.checkpoint().await.unwrap();
        }
        prune(&store, oldest.min(blocks.len() + 1)).await;
        while store.reader().oldest_block() > Height(1) {
            let page = fetch(&place, &store, &peer, page_blocks).await;
            store.backfill(&page).await.unwrap();
        }
        assert_reads(&place.ledger, &place.open().await.0.reader(), &blocks).await;
        let runs = place.rows_in("lookup_runs").await;
        assert!(runs <= 9, "{runs} runs after pruning below {oldest}");
    }
}

async fn a_past_block_that_is_changed_in_any_way_is_refused(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (_peer, reader) = whole_store(&place, &blocks).await;
    let page = reader
        .past_blocks(reader.height(), 64, usize::MAX)
        .await
        .unwrap();
    assert_eq!(page.len(), blocks.len());
    let refunding = page.iter().find(|it| !it.escrowed.is_empty()).unwrap();
    let first = page.last().unwrap();
    let lies: [(_, fn(&mut PastBlock)); 7] = [
        (first, |it| it.outcomes[0].1 = Status::Refunded),
        (first, |it| it.outcomes.truncate(1)),
        (first, |it| it.certified.block.transfers.truncate(1)),
        (first, |it| {
            it.certified.block.transfers[0].signature.0[0] ^= 1
        }),
        (first, |it| it.certified.certificate.signature.0[9] ^= 1),
        (refunding, |it| it.escrowed[0].amount += 1),
        (refunding, |it| it.certified.block.inbound.clear()),
    ];
    let verify =
        |block: PastBlock, hash| block.verify(hash, &mut HeaderVerifier::new(place.chain()));
    for (honest, lie) in lies {
        let (mut block, hash) = (
            honest.clone(),
            honest.certified.block.header.hash(&place.chain()),
        );
        assert!(verify(block.clone(), hash).is_ok());
        lie(&mut block);
        assert!(verify(block, hash).is_err());
    }
    assert!(verify(first.clone(), blocks[1].executed.hash).is_err());
}

async fn a_pruned_store_reuses_its_space(mut place: Place) {
    const WINDOW: usize = 8;
    let (store, mut sizes) = (place.open().await.0, Vec::new());
    for height in 1..=10 * WINDOW {
        let block = story::payments(&mut place.ledger, 150);
        store.commit(&finals(&[block])).await.unwrap();
        if height > WINDOW {
            prune(&store, height + 1 - WINDOW).await;
            // When the store vacuums goes by the clock, which a test cannot rely on.
            if place.location.is_postgres() && height % 2 == 0 {
                let tables = "bodies, chain, history_runs, lookup, account_changes";
                place
                    .run(&format!("VACUUM (TRUNCATE false) {tables}"))
                    .await;
            }
        }
        sizes.push(store.size_bytes().await.unwrap());
    }
    let (first, last) = (sizes[0], sizes[10 * WINDOW - 1]);
    // Without pruning, the first window's growth would have come ten times.
    assert!(last - first < 4 * (sizes[WINDOW - 1] - first), "{sizes:?}");
    assert_eq!(place.rows_in("chain").await, WINDOW as i64);
    // A run is about a quarter of the window.
    assert!(place.rows_in("lookup_runs").await <= 5);
    assert!(place.rows_in("account_changes").await <= 4);
}

async fn a_pruned_exchange_is_not_counted_again(place: Place) {
    let (one, other) = (place.coordinator(1).await, place.coordinator(2).await);
    let rows =
        |numbers: &[u64]| Vec::from_iter(numbers.iter().map(|it| exchange(Mode::Digest, *it)));
    assert_eq!(one.log(&rows(&[1, 2, 3, 4, 5])).await.unwrap(), [true; 5]);
    assert_eq!(
        one.log(&[exchange(Mode::Receipt, 1)]).await.unwrap(),
        [true]
    );
    for _ in 0..2 {
        one.prune_log(2).await.unwrap();
    }
    let table = if place.location.is_postgres() {
        format!("{}.exchanges", coordinator_schema(place.chain().id()))
    } else {
        "exchanges".into()
    };
    assert_eq!(place.rows_in(&table).await, 3);
    assert_eq!(
        other.log(&rows(&[3, 4, 6])).await.unwrap(),
        [false, false, true]
    );
}
