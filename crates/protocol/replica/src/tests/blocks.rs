use proxima_consensus::{Engine, Recipients};
use proxima_ledger::{Block, BlockError, FinalBlock, ValidatorIndex};

use super::{Bench, PEERS};
use crate::{
    PeerMessage, Sender,
    blocks::{Blocks, Facts},
    context::Context,
    pool::Mempool,
};

fn lend<'a>(
    bench: &'a mut Bench,
    mempool: &'a Mempool,
) -> (&'a mut Context, &'a mut Engine, Facts<'a>) {
    let facts = Facts {
        head: &bench.head,
        mempool,
        lanes: &bench.lanes,
    };
    (&mut bench.cx, &mut bench.engine, facts)
}

/// A validator that knows of a decision, lacks its block, and has asked a peer for it.
fn seeking() -> (Blocks, Bench, FinalBlock, ValidatorIndex) {
    let mut bench = Bench::new();
    let (mut blocks, block) = (Blocks::new(&bench.cx.seat.committee), bench.next_block(0));
    blocks.decide(block.certificate.clone(), Recipients::none());
    assert!(blocks.take_decided(&bench.cx, &mut bench.engine).is_none());
    bench.wait(bench.cx.timing.grace_ms);
    blocks.retry_searches(&mut bench.cx, &bench.engine);
    let sent = bench.take_sent();
    let [(Recipients::Some(asked), PeerMessage::GetBlock { .. })] = &sent[..] else {
        panic!("{sent:?}");
    };
    let asked = asked[0];
    (blocks, bench, block, asked)
}

fn answer(
    blocks: &mut Blocks,
    bench: &mut Bench,
    from: ValidatorIndex,
    block: Block,
) -> Result<bool, BlockError> {
    let mempool = Mempool::default();
    let (cx, engine, facts) = lend(bench, &mempool);
    blocks.on_block(cx, engine, facts, from, block)?;
    Ok(blocks.take_decided(cx, engine).is_some())
}

#[test]
fn a_decided_block_is_taken_only_from_a_peer_that_was_asked() {
    let (mut blocks, mut bench, block, asked) = seeking();
    let other = PEERS.into_iter().find(|peer| *peer != asked).unwrap();
    for (from, is_final) in [(other, false), (asked, true)] {
        let copy = block.executed.to_block();
        assert_eq!(answer(&mut blocks, &mut bench, from, copy), Ok(is_final));
    }
}

#[test]
fn a_copy_with_other_contents_is_its_senders_fault_and_not_the_states() {
    let (mut blocks, mut bench, block, asked) = seeking();
    let mut copy = block.executed.to_block();
    copy.transfers.clear();
    let cause = answer(&mut blocks, &mut bench, asked, copy).unwrap_err();
    assert!(cause == BlockError::Contents && !cause.depends_on_state());
}

#[test]
fn a_peer_is_served_the_last_block_unless_it_is_muted() {
    let (mut bench, mempool) = (Bench::new(), Mempool::default());
    let (mut blocks, block) = (
        Blocks::new(&bench.cx.seat.committee),
        bench.apply_next_block(0),
    );
    (bench.cx.allowances).mute(bench.cx.now, Sender::Peer(PEERS[1]));
    let (cx, _, facts) = lend(&mut bench, &mempool);
    assert!(
        PEERS[..2]
            .iter()
            .all(|peer| blocks.serve(cx, facts, *peer, block.executed.hash))
    );
    assert!(!blocks.serve(cx, facts, PEERS[0], block.executed.header.parent));
    let served = PeerMessage::Block(block.executed.to_block().into());
    assert_eq!(bench.take_sent(), [(Recipients::one(PEERS[0]), served)]);
}
