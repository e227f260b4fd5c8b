use proxima_consensus::Recipients;
use proxima_ledger::{Mode, ShardId, VerifiedTransfer};

use super::{Bench, PEERS};
use crate::{
    PeerMessage, Refusal, Submission,
    context::Context,
    pool::{Facts, Pool},
};

fn lend(bench: &mut Bench) -> (&mut Context, Facts<'_>) {
    let facts = Facts {
        head: &bench.head,
        lanes: &bench.lanes,
        engine: &bench.engine,
    };
    (&mut bench.cx, facts)
}

fn admit(
    pool: &mut Pool,
    bench: &mut Bench,
    is_syncing: bool,
    transfer: VerifiedTransfer,
) -> Result<(), Refusal> {
    let (cx, facts) = lend(bench);
    let hint = true;
    let answer = pool.admit(cx, facts, is_syncing, &[Submission { transfer, hint }])[0];
    pool.spread_if_due(cx, facts);
    answer
}

#[test]
fn a_refusal_names_its_cause_and_pools_nothing() {
    let (mut pool, mut bench) = (Pool::default(), Bench::new());
    let (foreigner, local) = (bench.ledger.account(1, 0), bench.ledger.account(0, 1));
    let foreign = bench
        .ledger
        .pay(&foreigner, local.address(), 1, Mode::Receipt);
    let too_much = bench
        .ledger
        .pay(&local, foreigner.address(), 1_000_001, Mode::Receipt);
    let sound = bench.payment(1);
    let cases = [
        (foreign, false, Refusal::WrongShard(ShardId(1))),
        (too_much, false, Refusal::Unfunded { balance: 1_000_000 }),
        (sound, true, Refusal::Syncing),
    ];
    for (transfer, is_syncing, refusal) in cases {
        assert_eq!(
            admit(&mut pool, &mut bench, is_syncing, transfer),
            Err(refusal)
        );
    }
    assert_eq!((pool.mempool.len(), bench.take_sent()), (0, Vec::new()));
}

#[test]
fn the_first_transfer_is_gossiped_at_once_and_those_behind_it_together() {
    let (mut pool, mut bench) = (Pool::default(), Bench::new());
    bench.cx.timing.gossip_ms = 20;
    let transfers = [(); 3].map(|()| bench.payment(1));
    let gossip = |transfers: &[VerifiedTransfer]| {
        let signed = transfers.iter().map(VerifiedTransfer::signed).collect();
        vec![(Recipients::All, PeerMessage::Gossip(signed))]
    };
    // The last is a repeat, which is accepted and not gossiped again.
    for nth in [0, 1, 2, 2] {
        assert_eq!(admit(&mut pool, &mut bench, false, transfers[nth]), Ok(()));
    }
    assert_eq!(bench.take_sent(), gossip(&transfers[..1]));
    bench.wait(20);
    let (cx, facts) = lend(&mut bench);
    assert_eq!(pool.next_deadline(), Some(cx.now));
    pool.spread_if_due(cx, facts);
    assert_eq!(bench.take_sent(), gossip(&transfers[1..]));
}

#[test]
fn only_gossip_that_the_mempool_would_take_is_worth_verifying() {
    let (mut pool, mut bench) = (Pool::default(), Bench::new());
    let [pooled, new] = [(); 2].map(|()| bench.payment(0));
    admit(&mut pool, &mut bench, false, pooled).unwrap();
    let (cx, facts) = lend(&mut bench);
    let gossip = [pooled, new, new].map(|it| it.signed());
    assert_eq!(
        pool.screen_gossip(cx, facts, PEERS[0], gossip.into()),
        [new.signed()]
    );
}

#[test]
fn a_transfer_behind_a_gap_is_no_work_and_expires() {
    let (mut pool, mut bench) = (Pool::default(), Bench::new());
    let [_, second] = [(); 2].map(|()| bench.payment(0));
    admit(&mut pool, &mut bench, false, second).unwrap();
    assert!(!pool.has_work(lend(&mut bench).1));
    for (wait_ms, left) in [(bench.cx.limits.gap_expiry_ms - 1, 1), (1, 0)] {
        bench.wait(wait_ms);
        pool.expire(&mut bench.cx);
        assert_eq!(pool.mempool.len(), left);
    }
}
