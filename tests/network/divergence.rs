//! A validator whose store holds a wrong balance, under a checksum that agrees with it.

use proxima_cluster::NodeId;
use proxima_files::read_node_secret;
use proxima_ledger::{
    Address, Height, Mode, ShardId, Signer, Signers, State, ValidatorIndex,
    snapshot::{
        BuiltSnapshot, CHUNK_ENTRIES, CertifiedManifest, SnapshotCertificate, SnapshotWrite,
    },
};
use proxima_store::{Location, ValidatorStore};

use crate::{
    faults::traffic::{FUNDS, Stream},
    harness::{Network, room_for, validator, wait_until},
};

const SHARD: ShardId = ShardId(0);
const INDEX: ValidatorIndex = ValidatorIndex(3);
const VICTIM: NodeId = NodeId::Validator {
    shard: SHARD,
    index: INDEX,
};

/// Only a certified snapshot can replace a store's state, so this signs one with the shard's keys.
async fn inflate_stored_balance(network: &Network, account: Address) {
    let (dir, chain) = (network.dir(), network.dir().chain().unwrap());
    let location = Location::embedded(dir.node_dir(VICTIM).join("store.sqlite"));
    let opening = ValidatorStore::open(&location, chain.clone(), SHARD, INDEX);
    let (store, recovered) = opening.await.unwrap();
    let mut wrong = recovered.state.snapshot();
    let entry = wrong.accounts.iter_mut().find(|it| it.0 == account);
    entry.unwrap().1.balance += 900;
    let wrong = State::restore(chain.clone(), wrong).unwrap();
    let chunk_entries = CHUNK_ENTRIES.try_into().unwrap();
    let BuiltSnapshot { manifest, chunks } =
        BuiltSnapshot::of(wrong, recovered.certificate.unwrap(), chunk_entries);
    let statement = manifest.statement(&chain);
    let votes = [0, 1, 2].map(|index| {
        let secret = read_node_secret(&dir.node_dir(validator(0, index)).join("node.key"));
        (secret.unwrap().signer()).sign_vote(&statement.message(chain.id(), SHARD))
    });
    let certificate = SnapshotCertificate {
        statement,
        signers: Signers::new(4, (0..3).map(ValidatorIndex)),
        signature: (chain.committee(SHARD).unwrap().scheme().aggregate(&votes)).unwrap(),
    };
    let certified = CertifiedManifest {
        manifest,
        certificate,
    };
    let install = SnapshotWrite::Install {
        manifest: certified.verify(&chain).unwrap(),
        chunks,
        outbox: recovered.outbox,
    };
    store.write_snapshot(&install).await.unwrap();
    store.close().await;
}

#[tokio::test]
async fn a_validator_with_a_wrong_balance_names_it_heals_and_keeps_its_history() {
    let _room = room_for(1).await;
    let mut network = Network::start("").await;
    let stream = Stream::open(&network, "divergence", 0, Mode::Receipt).await;
    stream.pay(&network.gateway()).await;
    network.wait_until_level().await;
    network.kill(VICTIM).await;
    inflate_stored_balance(&network, stream.sender()).await;
    network.restart(VICTIM).await;

    let victim = network.client(VICTIM);
    wait_until("it to heal", async || {
        network.log(VICTIM).contains("the fault is over") && victim.readyz().await.is_ok()
    })
    .await;
    assert!(network.log(VICTIM).contains("state_diverged"));
    assert_eq!(
        victim.account(stream.sender()).await.unwrap().balance,
        FUNDS - 1
    );
    assert!(victim.node().block(Height(1)).await.unwrap().is_some());

    // The healed state is the stored one, and a quorum that needs this validator pays.
    network.kill(VICTIM).await;
    network.restart(VICTIM).await;
    network.wait_until_level().await;
    network.kill(validator(0, 0)).await;
    stream.pay(&network.gateway()).await;
    network.audit().await;
}
