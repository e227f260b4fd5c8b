use proxima_ledger::{
    Address, Item, Mode, Transfer, TransferId,
    books::{Entry, Scope, price_full_batch, price_rebuilt_batch},
};

const TRANSFER: Transfer = Transfer {
    from: Address([1; 32]),
    to: Address([2; 32]),
    amount: 1,
    nonce: 0,
    mode: Mode::Digest,
    existing_only: false,
};
const ID: TransferId = TransferId([3; 32]);

/// Messages, KiB and cross-shard messages, with 100 validators counting their own share.
fn totals(price: impl Fn(Scope) -> Vec<Entry>) -> (u64, u64, u64) {
    let sum = |scope, measure: fn(&Entry) -> u64| price(scope).iter().map(measure).sum::<u64>();
    let both = |measure| sum(Scope::Cross, measure) + 100 * sum(Scope::Intra, measure);
    (
        both(Entry::messages),
        (both(Entry::bytes) + 512) / 1024,
        sum(Scope::Cross, Entry::messages),
    )
}

#[test]
fn the_prices_give_the_papers_table() {
    let steps = [
        Item::Prepare(TRANSFER),
        Item::Vote {
            id: ID,
            accept: true,
        },
        Item::Commit(TRANSFER),
        Item::Ack(ID),
    ];
    assert_eq!(
        totals(|scope| price_full_batch(scope, Mode::TwoPhase, steps.repeat(1_000))),
        (404_000, 37_750, 4_000)
    );
    assert_eq!(
        totals(|scope| price_full_batch(scope, Mode::Receipt, [Item::Credit(TRANSFER); 1_000])),
        (101_000, 12_625, 1_000)
    );
    assert_eq!(
        totals(|scope| price_rebuilt_batch(scope, Mode::Digest, 50)),
        (5_052, 987, 52)
    );
}

#[test]
fn a_refund_is_charged_to_the_mode_of_its_transfer() {
    let [entry] = price_full_batch(Scope::Cross, Mode::Receipt, [Item::Refund(TRANSFER)])[..]
    else {
        panic!("one kind of step")
    };
    assert_eq!(
        (entry.step.mode, entry.step.kind, entry.bytes()),
        (Mode::Digest, "refund", 128)
    );
}
