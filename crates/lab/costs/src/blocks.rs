//! The work on each transfer, from its request to its block.

use std::{sync::Arc, time::Instant};

use proxima_digest::{Member, SetCommitment};
use proxima_ledger::{
    AccountKey, Allocation, Chain, Item, LaneItem, Mode, ShardId, SignedTransfer, Transfer,
    ValidatorIndex, journal::Write, shard_of,
};
use proxima_replica::Submission;
use proxima_sim::{
    Cost, Costs, NetworkSpec,
    world::{FixedDelay, Settings, World},
};

use crate::{median, time};

const VALIDATORS: u32 = 4;
const BLOCK_TRANSFERS: u32 = 1_000;
const BLOCKS: u64 = 15;
/// A block of each shard, and the delivery between them, are over in this time.
const SETTLING_MS: u64 = 400;

/// A chain, and all that a validator of its first shard wrote.
pub(crate) struct Written {
    pub chain: Arc<Chain>,
    pub writes: Vec<Write>,
}

/// Has two shards settle blocks of transfers in the simulator, and times that.
pub(crate) fn measure(costs: &mut Costs) -> Written {
    // Fresh keys make a chain of its own, whose schema no other measurement can be using.
    let secret: [u8; 32] = rand::random();
    let keys_in = |shard| {
        let keys = (0..).map(|index| AccountKey::derive(&secret, index));
        let keys = keys.filter(|key| shard_of(&key.address(), 2) == ShardId(shard));
        Vec::from_iter(keys.take(BLOCK_TRANSFERS as usize))
    };
    let (senders, recipients) = (keys_in(0), keys_in(1));
    let funds = senders.iter().map(|key| Allocation {
        address: key.address(),
        balance: BLOCKS,
    });
    let spec = NetworkSpec::new(2, VALIDATORS);
    let chain = spec
        .chain(funds.collect())
        .expect("two shards are a network");
    let settings = Settings {
        is_newborn: true,
        ..Settings::default()
    };
    let signers = |shard, index| spec.signer(shard, index);
    let mut world = World::new(chain.clone(), settings, signers, FixedDelay(100), ());
    world.start_all();
    world.run_for_ms(SETTLING_MS);

    let (node, mut samples) = (world.validator(ShardId(0), ValidatorIndex(0)), Vec::new());
    for nonce in 0..BLOCKS {
        let sign = |(from, to): (&AccountKey, &AccountKey)| {
            let transfer = Transfer {
                from: from.address(),
                to: to.address(),
                amount: 1,
                nonce,
                mode: Mode::Receipt,
                existing_only: false,
            };
            from.sign(transfer, chain.id())
        };
        let signed = Vec::from_iter(senders.iter().zip(&recipients).map(sign));
        let body = Vec::from_iter(signed.iter().map(|it| proxima_api::Submission::from(*it)));
        let body = serde_json::to_vec(&body).expect("transfers are JSON");
        let (mut verified, mut ids) = (Vec::new(), Vec::new());
        let parse = time(1, || proxima_api::parse_submitted(&body, chain.id()));
        let verify = time(1, || {
            verified = SignedTransfer::verify_all(&signed, chain.id())
        });
        let id_of = |it: &SignedTransfer| LaneItem::new(Item::Credit(it.transfer), chain.id()).id();
        let hash = time(1, || ids = signed.iter().map(id_of).collect());
        let commit_to = time(1, || SetCommitment::of(ids.iter().copied()));
        let submissions = verified.into_iter().flatten().map(|transfer| Submission {
            transfer,
            hint: false,
        });
        let submissions = Vec::from_iter(submissions);
        let pool = time(1, || world.submit(node, &submissions));
        let started = Instant::now();
        world.run_for_ms(SETTLING_MS);
        // In that time three more validators pooled the transfers, the relay and the destination's
        // validators checked their batch, and both shards executed a block.
        let priced = (VALIDATORS - 1) * pool + (VALIDATORS + 1) * (hash + commit_to);
        let execute = started.elapsed().saturating_sub(priced) / (2 * VALIDATORS);
        samples.push([parse, verify, hash, commit_to, pool, execute]);
    }
    let kinds = [
        Cost::ParseTransfer,
        Cost::VerifyTransfer,
        Cost::HashItem,
        Cost::CommitToItem,
        Cost::PoolTransfer,
        Cost::ExecuteItem,
    ];
    for (index, cost) in kinds.into_iter().enumerate() {
        let times = samples.iter().map(|sample| sample[index]).collect();
        costs.set(cost, median(times) / BLOCK_TRANSFERS);
    }
    let writes = world.disk(node).writes().to_vec();
    Written { chain, writes }
}
