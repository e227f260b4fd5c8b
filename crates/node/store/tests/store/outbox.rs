//! A restart finds exactly the batches that are not known to be delivered.

use futures_util::FutureExt;
use proxima_ledger::{BatchNumber, CertifiedBatch, FinalBlock, Lane, Mode, journal::Write};
use proxima_testkit::Ledger;

use crate::{place::Place, story::finals};

on_both!(
    a_stored_outbox_keeps_what_is_not_delivered,
    every_order_of_checkpoints_and_deliveries_leaves_the_same_batches,
    a_batch_that_is_delivered_before_its_checkpoint_gets_no_row,
    a_proof_does_not_cover_a_later_batch,
    a_store_without_cursors_keeps_its_rows_and_no_others,
);

/// Blocks that each emit one batch on the same lane, with those batches.
fn emit(place: &mut Place, count: usize) -> (Vec<FinalBlock>, Vec<CertifiedBatch>) {
    let ledger = &mut place.ledger;
    let (from, to) = (ledger.account(0, 0), ledger.account(1, 0).address());
    for _ in 0..count {
        let transfer = ledger.pay(&from, to, 1, Mode::Digest);
        ledger.finalize(0, vec![transfer]);
    }
    let blocks = ledger.blocks(0).to_vec();
    let only_batch = |block: &FinalBlock| block.certified_batch(&block.executed.outbound[0]);
    let batches = blocks.iter().map(only_batch).collect();
    (blocks, batches)
}

fn delivered(lane: Lane, through: u64) -> [Write; 1] {
    let through = BatchNumber(through);
    [Write::Delivered { lane, through }]
}

async fn a_stored_outbox_keeps_what_is_not_delivered(mut place: Place) {
    // More batches than recovery reads at once.
    let (blocks, batches) = emit(&mut place, 70);
    let (mut store, _) = place.open().await;
    store.commit(&finals(&blocks)).await.unwrap();
    store.checkpoint().await.unwrap();
    for (through, first_kept) in [(0, 0), (3, 3), (1, 3), (u64::MAX, 70)] {
        (store.commit(&delivered(batches[0].lane, through)).await).unwrap();
        let recovered;
        (store, recovered) = place.open().await;
        assert_eq!(recovered.outbox, batches[first_kept..]);
    }
}

async fn every_order_of_checkpoints_and_deliveries_leaves_the_same_batches(first: Place) {
    for (checkpoint_at, delivered_at, restarts) in (1..=3)
        .flat_map(|checkpoint| (2..=3).map(move |delivery| (checkpoint, delivery)))
        .flat_map(|(checkpoint, delivery)| [false, true].map(|it| (checkpoint, delivery, it)))
    {
        let mut place = first.another();
        let (blocks, batches) = emit(&mut place, 4);
        let (mut store, _) = place.open().await;
        for (height, write) in (1..).zip(finals(&blocks)) {
            store.commit(&[write]).await.unwrap();
            if height == delivered_at {
                store.commit(&delivered(batches[0].lane, 2)).await.unwrap();
            }
            if restarts {
                store = place.open().await.0;
            }
            if height == checkpoint_at {
                store.checkpoint().await.unwrap();
            }
        }
        let (store, recovered) = place.open().await;
        assert_eq!(recovered.outbox, batches[2..]);
        store.checkpoint().await.unwrap();
        assert_eq!(place.rows_in("outbox").await, 2);
        assert_eq!(place.open().await.1.outbox, batches[2..]);
    }
}

async fn a_batch_that_is_delivered_before_its_checkpoint_gets_no_row(mut place: Place) {
    let (blocks, batches) = emit(&mut place, 3);
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks)).await.unwrap();
    assert_eq!(place.rows_in("outbox").await, 0);
    store.commit(&delivered(batches[0].lane, 2)).await.unwrap();
    store.checkpoint().await.unwrap();
    assert_eq!(place.rows_in("outbox").await, 1);
    assert_eq!(place.open().await.1.outbox, batches[2..]);
}

async fn a_proof_does_not_cover_a_later_batch(mut place: Place) {
    let (blocks, batches) = emit(&mut place, 3);
    let (store, _) = place.open().await;
    let early_proof = delivered(batches[0].lane, 3).to_vec();
    let writes = [finals(&blocks[..1]), early_proof, finals(&blocks[1..])];
    store.commit(&writes.concat()).await.unwrap();
    assert_eq!(place.open().await.1.outbox, batches[1..]);
}

async fn a_store_without_cursors_keeps_its_rows_and_no_others(first: Place) {
    for through in [0, 2, 3] {
        let mut place = first.another();
        let (blocks, batches) = emit(&mut place, 4);
        let (store, _) = place.open().await;
        store.commit(&finals(&blocks[..3])).await.unwrap();
        store.checkpoint().await.unwrap();
        // As format 3 left it before its first checkpoint, so that a restart emits every batch again.
        let format_3 = format!(
            "UPDATE owner SET delivered = NULL; UPDATE checkpoint SET height = 0, checksum = NULL;
             DELETE FROM account_changes;
             DELETE FROM outbox WHERE number <= {through}"
        );
        place.run(&format_3).await;
        let (store, recovered) = place.open().await;
        assert_eq!(recovered.outbox, batches[through..3]);
        store.commit(&finals(&blocks[3..])).await.unwrap();
        assert_eq!(place.open().await.1.outbox, batches[through..]);
    }
}

#[tokio::test]
async fn many_undelivered_batches_bring_a_checkpoint_forward() {
    let mut place = Place::sqlite();
    place.ledger = Ledger::of_version(1, 64, 1);
    let ledger = &mut place.ledger;
    let from = ledger.account(0, 0);
    let payees = Vec::from_iter((1..64).map(|shard| ledger.account(shard, 0).address()));
    // On version 1, a block's 63 batches take about half a mebibyte, nearly all of it in headers.
    for _ in 0..40 {
        let transfers = (payees.iter()).map(|to| ledger.pay(&from, *to, 1, Mode::Receipt));
        let transfers = transfers.collect();
        ledger.finalize(0, transfers);
    }
    let writes = finals(place.ledger.blocks(0));
    let (store, _) = place.open().await;
    let is_due = || store.checkpoint_due().now_or_never().is_some();
    store.commit(&writes[..20]).await.unwrap();
    assert!(!is_due());
    store.commit(&writes[20..]).await.unwrap();
    assert!(is_due());
    store.checkpoint().await.unwrap();
    assert!(!is_due());
    assert_eq!(place.rows_in("outbox").await, 40 * 63);
}
