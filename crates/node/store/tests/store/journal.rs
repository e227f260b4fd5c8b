//! What was committed is what a restart finds.

use std::sync::Arc;

use futures_util::FutureExt;
use proxima_ledger::{BatchNumber, Height, journal::Write};
use proxima_store::{CHECKPOINT_BLOCKS, StoreError};

use crate::{
    place::{PATIENCE, Place},
    story::{self, assert_reads, assert_recovered, finals, record, vote},
};

on_both!(
    a_new_store_is_empty,
    recovery_is_exact_at_every_point_around_a_checkpoint,
    a_checkpoint_after_each_block_follows_every_escrow,
    blocks_voted_for_stay_until_their_height_is_final,
    one_commit_equals_its_writes_made_one_by_one,
    a_block_out_of_order_changes_nothing,
    a_commit_that_fails_part_way_stores_nothing,
    a_cancelled_commit_is_applied_once,
    checkpoints_fall_due_and_the_overlay_is_bounded,
);

async fn a_new_store_is_empty(place: Place) {
    for _ in 0..2 {
        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &[]);
        assert_eq!(recovered.safety, None);
        assert!(recovered.voted.is_empty() && recovered.outbox.is_empty());
        assert_eq!(store.checkpoint().await, Ok(Height(0)));
        assert_reads(&place.ledger, &store.reader(), &[]).await;
    }
}

async fn recovery_is_exact_at_every_point_around_a_checkpoint(mut place: Place) {
    let length = story::mixed(&mut place.ledger).len();
    for checkpoint_at in 1..=length {
        let mut place = place.another();
        let blocks = story::mixed(&mut place.ledger);
        let (mut store, mut recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &[]);
        for height in 1..=length {
            let (block, so_far) = (&blocks[height - 1], &blocks[..height]);
            let writes = [vote("voted", &block.executed), Write::Final(block.clone())];
            store.commit(&writes).await.unwrap();
            if height == checkpoint_at {
                assert_eq!(store.checkpoint().await, Ok(Height(height as u64)));
            }
            assert_reads(&place.ledger, &store.reader(), so_far).await;
            (store, recovered) = place.open().await;
            assert_recovered(&place.ledger, &recovered, so_far);
        }
        assert_eq!(store.checkpoint_height(), Height(checkpoint_at as u64));
        store.checkpoint().await.unwrap();
        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks);
        assert_reads(&place.ledger, &store.reader(), &blocks).await;
    }
}

async fn a_checkpoint_after_each_block_follows_every_escrow(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (mut store, _) = place.open().await;
    let mut most_escrows = 0;
    for height in 1..=blocks.len() {
        let writes = finals(&blocks[height - 1..height]);
        store.commit(&writes).await.unwrap();
        store.checkpoint().await.unwrap();
        let recovered;
        (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks[..height]);
        most_escrows = most_escrows.max(recovered.state.escrow_count());
    }
    assert!(most_escrows >= 3);
    assert_eq!(place.rows_in("escrows").await, 0);
}

async fn blocks_voted_for_stay_until_their_height_is_final(mut place: Place) {
    let rival = Arc::new(place.ledger.execute(0, Vec::new()));
    let winner = story::payments(&mut place.ledger, 3);
    let (store, _) = place.open().await;
    let votes = [vote("0", &rival), vote("1", &winner.executed)];
    for write in votes.into_iter().chain([vote("2", &rival), record("3")]) {
        store.commit(&[write]).await.unwrap();
    }
    assert_eq!(store.reader().block(Height(1)).await, Ok(None));

    let (store, recovered) = place.open().await;
    assert_eq!(recovered.safety.as_deref(), Some(&b"3"[..]));
    assert_eq!(recovered.voted.len(), 2);
    assert!(recovered.voted.contains(&rival.to_block()));
    assert!(recovered.voted.contains(&winner.executed.to_block()));
    store.commit(&[Write::Final(winner.clone())]).await.unwrap();
    store.commit(&[vote("late", &rival)]).await.unwrap();

    let (store, recovered) = place.open().await;
    assert_eq!(recovered.safety.as_deref(), Some(&b"late"[..]));
    assert!(recovered.voted.is_empty());
    assert_eq!(place.rows_in("bodies").await, 1);
    assert_reads(&place.ledger, &store.reader(), &[winner]).await;
}

async fn one_commit_equals_its_writes_made_one_by_one(first: Place) {
    for chunk in [1, 2, 5, usize::MAX] {
        let mut place = first.another();
        let rival = Arc::new(place.ledger.execute(0, Vec::new()));
        let blocks = story::mixed(&mut place.ledger);
        let next = Arc::new(place.ledger.execute(0, Vec::new()));
        let mut writes = vec![vote("rival", &rival)];
        for block in &blocks {
            writes.extend([vote("voted", &block.executed), Write::Final(block.clone())]);
        }
        let lane = blocks[0].executed.outbound[0].commitment.lane;
        let through = BatchNumber(2);
        writes.extend([Write::Delivered { lane, through }, vote("next", &next)]);
        let (store, _) = place.open().await;
        for writes in writes.chunks(chunk) {
            store.commit(writes).await.unwrap();
        }

        let (_, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks);
        assert_eq!(recovered.safety.as_deref(), Some(&b"next"[..]));
        assert_eq!(recovered.voted, [next.to_block()]);
        assert_eq!(place.rows_in("bodies").await, blocks.len() as i64 + 1);
        let emitted = (blocks.iter())
            .flat_map(|block| (block.executed.outbound.iter()).map(move |batch| (block, batch)));
        let mut kept: Vec<_> = emitted
            .filter(|(_, batch)| batch.commitment.lane != lane || batch.commitment.number > through)
            .map(|(block, batch)| block.certified_batch(batch))
            .collect();
        kept.sort_by_key(|batch| batch.lane);
        assert_eq!(recovered.outbox, kept);
    }
}

async fn a_block_out_of_order_changes_nothing(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = place.open().await;
    let writes = [record("lost"), Write::Final(blocks[1].clone())];
    let (found, latest) = (Height(2), Height(0));
    let refusal = StoreError::OutOfOrder { found, latest };
    assert_eq!(store.commit(&writes).await, Err(refusal));
    store.commit(&finals(&blocks)).await.unwrap();
    let (_, recovered) = place.open().await;
    assert_eq!(recovered.safety, None);
    assert_recovered(&place.ledger, &recovered, &blocks);
}

async fn a_commit_that_fails_part_way_stores_nothing(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger)[..1].to_vec();
    let (store, _) = place.open().await;
    // The guard and the block's body are written before its row in this table.
    place.run("ALTER TABLE chain RENAME TO away").await;
    let writes = [record("lost"), Write::Final(blocks[0].clone())];
    store.commit(&writes).await.unwrap_err();
    place.run("ALTER TABLE away RENAME TO chain").await;
    assert_eq!(place.rows_in("bodies").await, 0);
    let (_, recovered) = place.open().await;
    assert_eq!(recovered.safety, None);
    assert_recovered(&place.ledger, &recovered, &[]);
}

async fn a_cancelled_commit_is_applied_once(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = place.open().await;
    let mut other = place.session().await;
    other.run("BEGIN; UPDATE owner SET epoch = epoch").await;
    for count in 1..blocks.len() {
        let writes = finals(&blocks[..count]);
        assert!(store.commit(&writes).now_or_never().is_none());
    }
    assert_eq!(store.reader().height(), Height(0));
    other.run("COMMIT").await;
    store.commit(&finals(&blocks)).await.unwrap();
    assert_reads(&place.ledger, &store.reader(), &blocks).await;
    assert_recovered(&place.ledger, &place.open().await.1, &blocks);
}

async fn checkpoints_fall_due_and_the_overlay_is_bounded(mut place: Place) {
    for _ in 0..=2 * CHECKPOINT_BLOCKS {
        place.ledger.finalize(0, Vec::new());
    }
    let writes = finals(place.ledger.blocks(0));
    let (store, _) = place.open().await;
    let (due, full) = (CHECKPOINT_BLOCKS, 2 * CHECKPOINT_BLOCKS);
    store.commit(&writes[..due - 1]).await.unwrap();
    let mut waiting = Box::pin(store.checkpoint_due());
    assert!((&mut waiting).now_or_never().is_none());
    store.commit(&writes[due - 1..full]).await.unwrap();
    tokio::time::timeout(PATIENCE, waiting).await.unwrap();
    assert_eq!(store.checkpoint_height(), Height(0));

    store.commit(&writes[full..]).await.unwrap();
    assert_eq!(store.checkpoint_height(), Height(full as u64));
    assert!(store.checkpoint_due().now_or_never().is_none());
}
