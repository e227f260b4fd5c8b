//! A start never believes a checkpoint that has lost or gained rows.

use std::sync::Arc;

use proxima_ledger::{
    Account, Address, CertifiedBatch, Escrow, FinalBlock, Height, ShardId, State, StateChecksum,
    TransferId, snapshot::SnapshotWrite,
};
use proxima_store::{StoreError, ValidatorStore};

use crate::{
    corruption::sealed,
    place::Place,
    snapshots::{emitted, prune, save},
    story::{self, assert_reads, assert_recovered, finals, vote},
};

on_both!(
    a_wrong_checkpoint_is_rebuilt_from_genesis,
    a_pruned_store_is_rebuilt_from_its_snapshot,
    what_cannot_be_rebuilt_is_refused_with_the_way_out,
    a_store_without_a_checksum_is_checked_before_it_gets_one,
    a_lost_last_block_is_refused,
    a_merge_reads_no_other_version_than_it_guards,
    a_snapshot_of_the_latest_block_replaces_the_state_and_keeps_the_chain,
);

const LOST_ACCOUNTS: &str = "DELETE FROM account_changes WHERE height = 3";
const WITHOUT_CHECKSUM: &str = "UPDATE checkpoint SET checksum = NULL";

/// `old_accounts` and `old_escrows` are the tables as they were one checkpoint earlier.
const DAMAGE: [&str; 7] = [
    LOST_ACCOUNTS,
    "DELETE FROM account_changes",
    "DELETE FROM account_changes; INSERT INTO account_changes SELECT * FROM old_accounts",
    "INSERT INTO account_changes SELECT part, 99, entries FROM old_accounts",
    "DELETE FROM escrows WHERE key IN (SELECT key FROM escrows LIMIT 1)",
    "DELETE FROM escrows; INSERT INTO escrows SELECT * FROM old_escrows",
    "UPDATE checkpoint SET checksum = 7",
];

/// Checkpoints at heights 1 and 3, with nothing delivered.
async fn fill(place: &mut Place) -> (ValidatorStore, Vec<FinalBlock>) {
    let blocks = story::mixed(&mut place.ledger);
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks[..1])).await.unwrap();
    store.checkpoint().await.unwrap();
    let copy = "CREATE TABLE old_accounts AS SELECT * FROM account_changes;
                CREATE TABLE old_escrows AS SELECT * FROM escrows";
    place.run(copy).await;
    store.commit(&finals(&blocks[1..3])).await.unwrap();
    store.checkpoint().await.unwrap();
    (store, blocks)
}

fn outbox(blocks: &[FinalBlock]) -> Vec<CertifiedBatch> {
    emitted(blocks, |_| true)
}

async fn revision(place: &Place) -> i64 {
    (place.session().await.int("SELECT revision FROM checkpoint")).await
}

/// One start must mend the rows, so that the next has nothing to do.
async fn assert_mended(place: &Place, damage: &str, blocks: &[FinalBlock]) {
    place.run(damage).await;
    let before = revision(place).await;
    for _ in 0..2 {
        let (_, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, blocks);
        assert_eq!(recovered.outbox, outbox(blocks), "{damage}");
        assert_eq!(revision(place).await, before + 1, "{damage}");
    }
}

async fn assert_refused(place: &Place, cause: &str) {
    let error = place.try_open().await.unwrap_err();
    let message = error.to_string();
    assert!(matches!(error, StoreError::Corrupt(_)), "{message}");
    assert!(message.contains(cause), "{message}");
    assert!(message.contains("from its peers") && message.contains("backup"));
}

async fn a_wrong_checkpoint_is_rebuilt_from_genesis(mut place: Place) {
    let (_, blocks) = fill(&mut place).await;
    let stranger = place.ledger.account(0, 77).address();
    let row = [stranger.0.to_vec(), sealed(&(stranger, Account::default()))];
    let [key, value] = row.map(|bytes| place.literal(&bytes));
    let junk = place.literal(b"junk");
    let more = [
        format!("INSERT INTO accounts VALUES ({key}, {value})"),
        format!("INSERT INTO escrows VALUES ({key}, {junk})"),
        format!("UPDATE account_changes SET entries = {junk}"),
        format!("UPDATE outbox SET batch = {junk}"),
        "DELETE FROM outbox WHERE number = 1".to_owned(),
    ];
    for damage in DAMAGE.into_iter().chain(more.iter().map(String::as_str)) {
        assert_mended(&place, damage, &blocks[..3]).await;
    }
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks[3..])).await.unwrap();
    assert_mended(&place, LOST_ACCOUNTS, &blocks).await;
    let (store, _) = place.open().await;
    store.checkpoint().await.unwrap();
    assert_reads(&place.ledger, &store.reader(), &blocks).await;
}

async fn a_pruned_store_is_rebuilt_from_its_snapshot(mut place: Place) {
    let (store, blocks) = fill(&mut place).await;
    save(&store, &place.ledger, 2, |_| true).await;
    prune(&store, 3).await;
    for damage in DAMAGE {
        assert_mended(&place, damage, &blocks[..3]).await;
    }
    place.run("DELETE FROM outbox WHERE number = 1").await;
    assert_refused(&place, "is missing from the outbox").await;
}

async fn what_cannot_be_rebuilt_is_refused_with_the_way_out(mut place: Place) {
    let (store, _) = fill(&mut place).await;
    prune(&store, 3).await;
    place.run(LOST_ACCOUNTS).await;
    for _ in 0..2 {
        assert_refused(&place, "at height 3 do not match their checksum").await;
    }
}

async fn a_store_without_a_checksum_is_checked_before_it_gets_one(mut place: Place) {
    let (_, blocks) = fill(&mut place).await;
    for damage in DAMAGE {
        let damage = format!("{damage}; {WITHOUT_CHECKSUM}");
        assert_mended(&place, &damage, &blocks[..3]).await;
    }

    // A block that cannot be read is no evidence against the state.
    place.run("DELETE FROM bodies WHERE height = 1").await;
    assert_mended(&place, WITHOUT_CHECKSUM, &blocks[..3]).await;

    // With no way to its checkpoint, a later snapshot is the evidence.
    let (store, _) = place.open().await;
    prune(&store, 3).await;
    store.commit(&finals(&blocks[3..4])).await.unwrap();
    save(&store, &place.ledger, 4, |_| true).await;
    assert_mended(&place, WITHOUT_CHECKSUM, &blocks[..4]).await;
    let stranger = place.ledger.account(0, 77).address();
    let (balance, nonce) = (u64::MAX, 0);
    let row = [
        stranger.0.to_vec(),
        sealed(&(stranger, Account { balance, nonce })),
    ];
    let [key, value] = row.map(|bytes| place.literal(&bytes));
    (place.run(&format!(
        "INSERT INTO accounts VALUES ({key}, {value}); {WITHOUT_CHECKSUM}"
    )))
    .await;
    assert_refused(&place, "do not match a snapshot").await;
    place.run("DELETE FROM snapshots").await;
    assert_refused(&place, "do not match the supply").await;
}

async fn a_lost_last_block_is_refused(mut place: Place) {
    let (store, blocks) = fill(&mut place).await;
    store.commit(&finals(&blocks[3..4])).await.unwrap();
    place.run("DELETE FROM chain WHERE height = 4").await;
    assert_refused(
        &place,
        "ends at block 3, and its last commit left it at block 4",
    )
    .await;
}

async fn a_merge_reads_no_other_version_than_it_guards(mut place: Place) {
    let (store, blocks) = fill(&mut place).await;
    let block = story::payments(&mut place.ledger, 0);
    let blocks = [blocks, vec![block]].concat();
    store.commit(&finals(&blocks[3..])).await.unwrap();
    // For a moment the address leads to an older copy, whose parts are due for a merge.
    let older = "CREATE TABLE kept AS SELECT * FROM account_changes; DELETE FROM account_changes;
        INSERT INTO account_changes SELECT * FROM old_accounts;
        INSERT INTO account_changes SELECT part, 2, entries FROM old_accounts;
        UPDATE checkpoint SET height = 2";
    place.run(older).await;
    assert_eq!(store.checkpoint().await, Err(StoreError::RolledBack));
    let newer = "DELETE FROM account_changes; INSERT INTO account_changes SELECT * FROM kept;
        UPDATE checkpoint SET height = 3";
    place.run(newer).await;
    store.checkpoint().await.unwrap();
    assert_recovered(&place.ledger, &place.open().await.1, &blocks);
    assert_eq!(revision(&place).await, 0);
}

async fn a_snapshot_of_the_latest_block_replaces_the_state_and_keeps_the_chain(first: Place) {
    for (height, damage) in [(3, DAMAGE[2]), (3, DAMAGE[5]), (4, DAMAGE[3])] {
        let mut place = first.another();
        let (store, blocks) = fill(&mut place).await;
        let (had, next) = (&blocks[..height], &blocks[height].executed);
        // A validator whose state is wrong may have voted for a block that the right one refutes.
        let mut wrong = State::genesis(place.chain(), ShardId(0))
            .unwrap()
            .snapshot();
        wrong.tip = had[height - 1].executed.header.clone();
        let wrong = State::restore(place.chain(), wrong).unwrap();
        let refuted = Arc::new(story::payment_on(&place.ledger, &wrong));
        let votes = vec![vote("refuted", &refuted), vote("next", next)];
        (store.commit(&[finals(&had[3..]), votes].concat()).await).unwrap();
        place.run(damage).await;
        place.run("DELETE FROM outbox").await;
        let install = SnapshotWrite::Install {
            manifest: save(&store, &place.ledger, height, |_| true).await,
            chunks: place.ledger.snapshot(0, height).1,
            outbox: outbox(had),
        };
        store.write_snapshot(&install).await.unwrap();
        assert_eq!(store.checkpoint_height(), Height(height as u64));
        assert_reads(&place.ledger, &store.reader(), had).await;

        let installed = revision(&place).await;
        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, had);
        assert_eq!(recovered.outbox, outbox(had));
        assert_eq!(recovered.voted, [next.to_block()]);
        store.commit(&finals(&blocks[height..])).await.unwrap();
        store.checkpoint().await.unwrap();
        let (store, recovered) = place.open().await;
        assert_recovered(&place.ledger, &recovered, &blocks);
        assert_eq!(store.reader().oldest_block(), Height(1));
        assert_reads(&place.ledger, &store.reader(), &blocks).await;
        assert_eq!(revision(&place).await, installed);
    }
}

/// Were it to change, every store would look damaged. The value is from the reference XXH3.
#[test]
fn the_checksum_is_part_of_the_format() {
    let (balance, nonce) = (2, 3);
    let sum = StateChecksum::of_account(&Address([1; 32]), &Account { balance, nonce })
        + StateChecksum::of_escrow(&TransferId([4; 32]), &Escrow::Decided);
    assert_eq!(sum, StateChecksum(0x2bad4c7a121ae880));
}
