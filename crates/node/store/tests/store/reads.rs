//! Reads give the same answers from the overlay, from the tables, and across the two.

use proxima_ledger::{AccountKey, Height, Mode, Status, TransferId, codec};
use proxima_store::{HistoryCursor, TransferStatus};

use crate::{
    place::Place,
    story::{
        self, assert_reads, assert_recovered, assert_statuses, finals, history_of, read_history,
    },
};

on_both!(
    pages_keep_their_limits_but_are_never_empty,
    a_refund_replaces_in_flight_across_checkpoints,
    an_id_that_shares_only_a_prefix_is_unknown,
    merged_runs_lose_no_id,
    a_busy_account_pages_through_many_rows,
    accounts_that_share_rows_keep_their_own_history_and_balance,
    a_history_cursor_outlives_new_blocks_and_checkpoints,
    reads_see_no_gap_while_checkpoints_run,
);

async fn pages_keep_their_limits_but_are_never_empty(mut place: Place) {
    let blocks: Vec<_> = (0..5)
        .map(|_| story::payments(&mut place.ledger, 10))
        .collect();
    let block_bytes = codec::encode(&blocks[0].certified()).len();
    let (store, _) = place.open().await;
    let reader = store.reader();
    let mut durable = reader.watch_height();
    store.commit(&finals(&blocks)).await.unwrap();
    assert!(durable.has_changed().unwrap());
    assert_eq!(*durable.borrow_and_update(), Height(5));
    // From, most blocks, room in halves of a block, and the heights that come back.
    let cases: [(u64, usize, usize, &[u64]); 7] = [
        (0, 2, 100, &[1, 2]),
        (2, 9, 100, &[2, 3, 4, 5]),
        (2, 9, 5, &[2, 3]),
        (3, 9, 0, &[3]),
        (3, 0, 100, &[3]),
        (6, 9, 100, &[]),
        (u64::MAX, usize::MAX, 100, &[]),
    ];
    for _ in 0..2 {
        for (from, count, halves, expected) in cases {
            let page = reader.blocks(Height(from), count, halves * block_bytes / 2);
            let page = page.await.unwrap();
            let heights = page.iter().map(|each| each.block.header.height.0);
            assert_eq!(Vec::from_iter(heights), expected);
            let page = reader.outcomes(Height(from), count, halves * 5).await;
            let heights = page.unwrap().into_iter().map(|each| each.height.0);
            assert_eq!(Vec::from_iter(heights), expected);
        }
        let exact = reader.outcomes(Height(1), 9, 30).await.unwrap();
        assert_eq!(exact.len(), 3);
        store.checkpoint().await.unwrap();
    }
    for height in [0, 6, u64::MAX].map(Height) {
        assert_eq!(reader.block(height).await, Ok(None));
        assert_eq!(reader.proof_material(height).await, Ok(None));
    }
    let third = reader.block(Height(3)).await;
    assert_eq!(third, Ok(Some(blocks[2].certified())));
}

async fn a_refund_replaces_in_flight_across_checkpoints(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let refund = (blocks[1].executed.outcomes.iter()).find(|each| each.status == Status::Refunded);
    let id = refund.unwrap().id;
    let (store, _) = place.open().await;
    let reader = store.reader();
    assert_eq!(reader.status(id).await, Ok(None));
    for (block, status) in blocks.iter().zip([Status::InFlight, Status::Refunded]) {
        let height = block.executed.header.height;
        let expected = Some(TransferStatus { status, height });
        (store.commit(&finals(std::slice::from_ref(block))).await).unwrap();
        assert_eq!(reader.status(id).await, Ok(expected));
        store.checkpoint().await.unwrap();
        assert_eq!(reader.statuses(&[id, id]).await, Ok(vec![expected; 2]));

        let proof = reader.proof_material(height).await.unwrap().unwrap();
        assert_eq!(proof.header, block.certified_header());
        let leaves = (block.executed.outcomes.iter()).map(|each| (each.id, each.status));
        assert_eq!(proof.outcomes, Vec::from_iter(leaves));
    }
}

async fn an_id_that_shares_only_a_prefix_is_unknown(mut place: Place) {
    let blocks = [story::payments(&mut place.ledger, 1)];
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks)).await.unwrap();
    store.checkpoint().await.unwrap();
    let id = blocks[0].executed.outcomes[0].id;
    let mut twin = id;
    twin.0[31] ^= 1;
    let ids = [twin, id, TransferId([0; 32]), TransferId([0xff; 32])];
    let statuses = store.reader().statuses(&ids).await.unwrap();
    let known = statuses.iter().map(Option::is_some);
    assert_eq!(Vec::from_iter(known), [false, true, false, false]);
}

async fn merged_runs_lose_no_id(mut place: Place) {
    let (store, _) = place.open().await;
    for count in (0..17).map(|round| round * 9) {
        let block = story::payments(&mut place.ledger, count);
        store.commit(&finals(&[block])).await.unwrap();
        store.checkpoint().await.unwrap();
        assert_statuses(&store.reader(), place.ledger.blocks(0)).await;
    }
    assert_eq!(place.rows_in("lookup_runs").await, 2);
    let orphans = "lookup WHERE run NOT IN (SELECT run FROM lookup_runs)";
    assert_eq!(place.rows_in(orphans).await, 0);
}

async fn a_busy_account_pages_through_many_rows(mut place: Place) {
    let (store, _) = place.open().await;
    // One run of several rows, then many of one.
    for count in [300].into_iter().chain([1; 40]) {
        store.checkpoint().await.unwrap();
        let block = story::payments(&mut place.ledger, count);
        store.commit(&finals(&[block])).await.unwrap();
    }
    let address = place.ledger.account(0, 1).address();
    let expected = history_of(address, place.ledger.blocks(0));
    assert_eq!(expected.len(), 340);
    for limit in [7, 64, 340, 1000] {
        let stored = read_history(&store.reader(), address, limit).await;
        assert_eq!(stored, expected);
    }
}

async fn accounts_that_share_rows_keep_their_own_history_and_balance(mut place: Place) {
    let (store, _) = place.open().await;
    let (payer, chain) = (place.ledger.account(0, 0), place.ledger.chain.clone());
    let strangers = (0..).map(|index| AccountKey::derive(b"payees", index).address());
    let is_local = |address: &_| chain.shard_of(address) == chain.shard_of(&payer.address());
    let payees: Vec<_> = strangers.filter(is_local).take(200).collect();
    for round in 0..60 {
        // Some are paid only before their part's first merge, and others in turns.
        let paid = (payees.iter().enumerate())
            .filter(|(index, _)| (index + round) % 3 == 0 && (round < 3 || *index >= 20));
        let transfers = paid.map(|(_, to)| place.ledger.pay(&payer, *to, 1, Mode::Receipt));
        let transfers = transfers.collect();
        let block = place.ledger.finalize(0, transfers);
        store.commit(&finals(&[block])).await.unwrap();
        store.checkpoint().await.unwrap();
    }
    let blocks = place.ledger.blocks(0);
    for address in payees.into_iter().step_by(9).chain([payer.address()]) {
        let expected = history_of(address, blocks);
        let stored = read_history(&store.reader(), address, expected.len() / 3 + 1).await;
        assert_eq!(stored, expected);
    }
    // Unmerged, they would be about 2,500.
    assert!(place.rows_in("account_changes").await < 64 * 16);
    assert_recovered(&place.ledger, &place.open().await.1, blocks);
}

async fn a_history_cursor_outlives_new_blocks_and_checkpoints(mut place: Place) {
    let blocks = story::mixed(&mut place.ledger);
    let alice = place.ledger.account(0, 0).address();
    let (store, _) = place.open().await;
    let reader = store.reader();
    store.commit(&finals(&blocks[..2])).await.unwrap();
    let first = reader.history(alice, None, 3).await.unwrap();
    store.commit(&finals(&blocks[2..])).await.unwrap();
    let abroad = place.ledger.account(1, 0).address();
    assert_eq!(read_history(&reader, abroad, 10).await, []);
    store.checkpoint().await.unwrap();
    let rest = reader.history(alice, first.next, 100).await.unwrap();
    let both = [first.entries, rest.entries].concat();
    assert_eq!(both, history_of(alice, &blocks[..2]));

    let far = format!("{}-{}", u64::MAX, u32::MAX).parse().unwrap();
    let all = reader.history(alice, Some(far), usize::MAX).await.unwrap();
    assert_eq!(all.entries, history_of(alice, &blocks));
    for text in ["", "7", "7-", "-1-2", "a-b", "1-2-3"] {
        assert!(text.parse::<HistoryCursor>().is_err(), "{text}");
    }
}

async fn reads_see_no_gap_while_checkpoints_run(mut place: Place) {
    let (store, _) = place.open().await;
    let reader = store.reader();
    for _ in 0..12 {
        let block = story::payments(&mut place.ledger, 20);
        store.commit(&finals(&[block])).await.unwrap();
        let background = store.clone();
        let checkpoint = tokio::spawn(async move { background.checkpoint().await });
        while !checkpoint.is_finished() {
            assert_reads(&place.ledger, &reader, place.ledger.blocks(0)).await;
        }
        assert_eq!(checkpoint.await.unwrap(), Ok(reader.height()));
    }
}
