//! Damaged bytes give an error: never a panic, and never a wrong answer.

use proptest::{
    collection::vec,
    prelude::{Strategy, any},
    strategy::ValueTree,
    test_runner::TestRunner,
};
use proxima_ledger::{FinalBlock, Height, codec::FORMAT_VERSION};
use proxima_store::{StoreError, check};

use crate::{
    place::{FILE_NAME, Place},
    story::{self, finals, record},
};

on_both!(damage_to_any_stored_value_is_found, a_missing_row_is_found);

/// A start rebuilds those of the other tables.
const VALUES: [(&str, &str); 7] = [
    ("owner", "safety"),
    ("owner", "delivered"),
    ("bodies", "body"),
    ("chain", "header"),
    ("chain", "outcomes"),
    ("lookup", "entries"),
    ("history_runs", "entries"),
];

/// A store with a row in every table, and a block to replay.
async fn fill(place: &mut Place) -> Vec<FinalBlock> {
    let blocks = story::mixed(&mut place.ledger)[..2].to_vec();
    let (store, _) = place.open().await;
    store.commit(&finals(&blocks[..1])).await.unwrap();
    store.checkpoint().await.unwrap();
    store.commit(&finals(&blocks[1..])).await.unwrap();
    store.commit(&[record("vote")]).await.unwrap();
    blocks
}

async fn read_everything(place: &Place, blocks: &[FinalBlock]) -> Result<(), StoreError> {
    let reader = place.try_open().await?.0.reader();
    reader.blocks(Height(1), 9, usize::MAX).await?;
    reader.outcomes(Height(1), 9, usize::MAX).await?;
    let ids = blocks[0].executed.outcomes.iter().map(|each| each.id);
    reader.statuses(&Vec::from_iter(ids)).await?;
    for nth in 0..2 {
        let address = place.ledger.account(0, nth).address();
        reader.history(address, None, 100).await?;
    }
    Ok(())
}

fn with_checksum(parts: &[&[u8]]) -> Vec<u8> {
    let bytes = parts.concat();
    [&bytes, &crc32fast::hash(&bytes).to_le_bytes()[..]].concat()
}

/// A value as a store keeps it.
pub fn sealed(value: &impl borsh::BorshSerialize) -> Vec<u8> {
    with_checksum(&[&proxima_ledger::codec::encode(value)])
}

async fn damage_to_any_stored_value_is_found(mut place: Place) {
    let blocks = fill(&mut place).await;
    let mut session = place.session().await;
    let mut runner = TestRunner::deterministic();
    for (table, column) in VALUES {
        let first = format!("SELECT {column} FROM {table} LIMIT 1");
        let good = session.blob(&first).await.unwrap();
        let damage = (0..good.len(), 0..8_u8, vec(any::<u8>(), 1..200));
        let (position, bit, noise) = damage.new_tree(&mut runner).unwrap().current();
        let mut flipped = good.clone();
        flipped[position] ^= 1_u8 << bit;
        let damaged = [
            flipped,
            good[..position].to_vec(),
            // These pass the checksum, and so reach the decoder.
            with_checksum(&[&[FORMAT_VERSION], &noise]),
            with_checksum(&[&[FORMAT_VERSION], &[0xff; 40]]),
            with_checksum(&[&[FORMAT_VERSION + 1], &good[1..good.len() - 4]]),
        ];
        for bad in damaged {
            session.replace(table, column, &good, &bad).await;
            let read = read_everything(&place, &blocks).await;
            let is_found = matches!(read, Err(StoreError::Corrupt(_)));
            assert!(is_found, "{table}.{column}: {read:?}");
            session.replace(table, column, &bad, &good).await;
        }
    }
    assert_eq!(read_everything(&place, &blocks).await, Ok(()));
}

async fn a_missing_row_is_found(first: Place) {
    let losses = [
        "owner",
        "checkpoint",
        "chain",
        "chain WHERE height = 1",
        "bodies WHERE height = 2",
    ];
    for rows in losses {
        let mut place = first.another();
        let blocks = fill(&mut place).await;
        place.run(&format!("DELETE FROM {rows}")).await;
        let read = read_everything(&place, &blocks).await;
        let is_found = matches!(read, Err(StoreError::Corrupt(_)));
        assert!(is_found, "{rows}: {read:?}");
    }
}

#[tokio::test]
async fn a_file_that_is_no_database_is_refused_and_left_alone() {
    let place = Place::sqlite();
    let file = place.directory.as_ref().unwrap().path().join(FILE_NAME);
    let text = "not a database\n".repeat(500);
    std::fs::write(&file, &text).unwrap();
    let error = place.try_open().await.unwrap_err();
    assert!(matches!(error, StoreError::Corrupt(_)), "{error}");
    assert_eq!(check(&place.location).await, Err(error));
    assert_eq!(std::fs::read_to_string(file).unwrap(), text);
}
