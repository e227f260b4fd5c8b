//! Chains to store, and what a store of them must answer.

use std::{collections::BTreeMap, sync::Arc};

use proxima_ledger::{
    Address, Body, ExecutedBlock, FinalBlock, Height, Mode, Outcome, ShardId, State, Transfer,
    View,
    journal::{Recovered, Write},
};
use proxima_store::{HistoryEntry, Reader, TransferStatus};
use proxima_testkit::{Ledger, OPENING_BALANCE};

/// Shard 0's blocks of a run with every mode and status, in which escrows overlap.
pub fn mixed(ledger: &mut Ledger) -> Vec<FinalBlock> {
    let [alice, bob] = [0, 1].map(|nth| ledger.account(0, nth));
    let [carol, stranger] = [0, 9].map(|nth| ledger.account(1, nth));
    for mode in Mode::ALL {
        let refused = Transfer {
            existing_only: true,
            ..ledger.draft(&alice, stranger.address(), 7, mode)
        };
        let transfers = vec![
            ledger.sign(&alice, refused),
            ledger.pay(&alice, bob.address(), 5, mode),
            ledger.pay(&alice, carol.address(), 11, Mode::TwoPhase),
            ledger.pay(&bob, carol.address(), 13, mode),
            ledger.pay(&bob, bob.address(), 1, mode),
            ledger.pay(&bob, alice.address(), 9 * OPENING_BALANCE, mode),
        ];
        ledger.finalize(0, transfers);
        let back = ledger.pay(&carol, alice.address(), 17, mode);
        ledger.finalize(1, vec![back]);
    }
    ledger.drain();
    ledger.blocks(0).to_vec()
}

/// Shard 0's next block: `count` payments from its first account to its second.
pub fn payments(ledger: &mut Ledger, count: usize) -> FinalBlock {
    let (from, to) = (ledger.account(0, 0), ledger.account(0, 1).address());
    let transfers = (0..count).map(|_| ledger.pay(&from, to, 1, Mode::Receipt));
    let transfers = transfers.collect();
    ledger.finalize(0, transfers)
}

/// A block on any state of shard 0, in which the first account pays with the nonce that it has there.
pub fn payment_on(ledger: &Ledger, state: &State) -> ExecutedBlock {
    let from = ledger.account(0, 0);
    let transfer = Transfer {
        from: from.address(),
        to: from.address(),
        amount: 1,
        nonce: state.next_nonce(&from.address()),
        mode: Mode::Receipt,
        existing_only: false,
    };
    let body = Body::new(vec![ledger.sign(&from, transfer)], Vec::new());
    state
        .execute(state.leader_schedule().leader(View(0)), body)
        .unwrap()
}

pub fn vote(record: &str, block: &Arc<ExecutedBlock>) -> Write {
    Write::Safety {
        record: record.into(),
        block: Some(block.clone()),
    }
}

pub fn record(record: &str) -> Write {
    Write::Safety {
        record: record.into(),
        block: None,
    }
}

pub fn finals(blocks: &[FinalBlock]) -> Vec<Write> {
    blocks.iter().cloned().map(Write::Final).collect()
}

fn outcomes(blocks: &[FinalBlock]) -> impl Iterator<Item = (Height, &Outcome)> {
    blocks.iter().flat_map(|block| {
        (block.executed.outcomes.iter()).map(|outcome| (block.executed.header.height, outcome))
    })
}

pub fn assert_recovered(ledger: &Ledger, recovered: &Recovered, blocks: &[FinalBlock]) {
    let mut state = State::genesis(ledger.chain.clone(), ShardId(0)).unwrap();
    for block in blocks {
        state.apply(&block.executed).unwrap();
    }
    assert_eq!(recovered.state.snapshot(), state.snapshot());
    let certificate = blocks.last().map(|block| block.certificate.clone());
    assert_eq!(recovered.certificate, certificate);
}

/// Newest first.
pub fn history_of(address: Address, blocks: &[FinalBlock]) -> Vec<HistoryEntry> {
    let mut entries: Vec<_> = outcomes(blocks)
        .filter(|(_, outcome)| [outcome.transfer.from, outcome.transfer.to].contains(&address))
        .map(|(height, outcome)| HistoryEntry {
            id: outcome.id,
            status: outcome.status,
            height,
            transfer: outcome.transfer,
        })
        .collect();
    entries.reverse();
    entries
}

pub async fn read_history(reader: &Reader, address: Address, limit: usize) -> Vec<HistoryEntry> {
    let (mut entries, mut before) = (Vec::new(), None);
    loop {
        let page = reader.history(address, before, limit).await.unwrap();
        assert!(page.entries.len() <= limit);
        assert!(before.is_none() || !page.entries.is_empty());
        entries.extend(page.entries);
        match page.next {
            Some(next) => before = Some(next.to_string().parse().unwrap()),
            None => return entries,
        }
    }
}

pub async fn assert_statuses(reader: &Reader, blocks: &[FinalBlock]) {
    let latest: BTreeMap<_, _> = outcomes(blocks)
        .map(|(height, &Outcome { id, status, .. })| (id, Some(TransferStatus { status, height })))
        .collect();
    let (ids, expected): (Vec<_>, Vec<_>) = latest.into_iter().unzip();
    assert_eq!(reader.statuses(&ids).await.unwrap(), expected);
}

/// Checks every kind of read against the blocks, which must be all that the store holds.
pub async fn assert_reads(ledger: &Ledger, reader: &Reader, blocks: &[FinalBlock]) {
    assert_eq!(reader.height(), Height(blocks.len() as u64));
    let stored = reader.blocks(Height(1), usize::MAX, usize::MAX).await;
    let expected: Vec<_> = blocks.iter().map(FinalBlock::certified).collect();
    assert_eq!(stored.unwrap(), expected);

    let page = reader.outcomes(Height(1), usize::MAX, usize::MAX).await;
    let page = page.unwrap();
    let items = expected.iter().map(|it| {
        let inbound = it.block.inbound.iter().map(|batch| batch.items.len());
        it.block.transfers.len() + inbound.sum::<usize>()
    });
    assert!(page.iter().map(|block| block.items as usize).eq(items));
    let stored = page.into_iter().flat_map(|block| {
        (block.outcomes.into_iter()).map(move |(id, status)| (block.height, id, status))
    });
    let expected = outcomes(blocks).map(|(height, outcome)| (height, outcome.id, outcome.status));
    assert_eq!(Vec::from_iter(stored), Vec::from_iter(expected));

    assert_statuses(reader, blocks).await;
    for address in [0, 1].map(|nth| ledger.account(0, nth).address()) {
        let expected = history_of(address, blocks);
        let limit = expected.len() / 4 + 1;
        assert_eq!(read_history(reader, address, limit).await, expected);
    }
}
