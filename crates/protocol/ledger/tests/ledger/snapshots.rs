//! Snapshots: their chunks, their certificates, proofs of balances, and when one is due.

use std::sync::Arc;

use proxima_ledger::{
    Account, Address, CertificateError, LATEST_CHAIN_VERSION, Mode, ShardId, Signers,
    ValidatorIndex, codec, shard_of,
    snapshot::{AccountPath, CertifiedManifest, Chunk, RetainBytes, Retention, SnapshotError},
};
use proxima_testkit::Ledger;

/// Shard 0 has seven accounts, and three escrows.
fn busy_ledger(version: u8) -> Ledger {
    let mut ledger = Ledger::of_version(version, 2, 4);
    let from = ledger.account(0, 0);
    let recipients = [(0, 4), (0, 5), (0, 6), (1, 0), (1, 1), (1, 2)];
    let transfers = recipients.map(|(shard, nth)| {
        let to = ledger.account(shard, nth).address();
        ledger.pay(&from, to, 10 + nth as u64, Mode::TwoPhase)
    });
    ledger.finalize(0, transfers.to_vec());
    ledger
}

#[test]
fn the_chunks_give_the_state_back_and_the_root_is_the_stored_formats() {
    let ledger = busy_ledger(1);
    let (manifest, chunks) = ledger.snapshot(0, 1);
    let sizes: Vec<_> = chunks.iter().map(|chunk| chunk.entry_count()).collect();
    assert_eq!(sizes, [2, 2, 2, 1, 2, 1]);
    let state = |chunks: &[Arc<Chunk>]| {
        manifest.state(ledger.chain.clone(), chunks.iter().map(Arc::as_ref))
    };
    assert_eq!(
        state(&chunks).unwrap().snapshot(),
        ledger.state(0).snapshot()
    );
    assert!(state(&chunks[1..]).is_none());
    assert_eq!(
        manifest.statement(&ledger.chain).root.to_string(),
        "c36ab0b460bfb500ad2d3dcd32dd01778bc4b3fb3b6579ec66083a25b8007571"
    );
}

#[test]
fn a_chunk_passes_only_unchanged_and_in_its_own_place() {
    let (manifest, chunks) = busy_ledger(LATEST_CHAIN_VERSION).snapshot(0, 1);
    for (index, chunk) in (0..).zip(&chunks) {
        for place in 0..=manifest.chunk_count() {
            assert_eq!(manifest.check_chunk(place, chunk).is_ok(), place == index);
        }
        let mut bytes = codec::encode(chunk);
        for position in 0..bytes.len() {
            bytes[position] ^= 1;
            if let Ok(changed) = codec::decode(&bytes) {
                let verdict = manifest.check_chunk(index, &changed);
                assert_eq!(verdict, Err(SnapshotError::Chunk(index)));
            }
            bytes[position] ^= 1;
        }
    }
}

#[test]
fn a_manifest_needs_a_quorum_on_its_very_contents() {
    let ledger = busy_ledger(LATEST_CHAIN_VERSION);
    let refusal = |change: fn(&mut CertifiedManifest)| {
        let mut certified = ledger.snapshot(0, 1).0.certified().clone();
        change(&mut certified);
        certified.verify(&ledger.chain).unwrap_err()
    };
    let other = SnapshotError::OtherSnapshot;
    assert_eq!(refusal(|it| it.manifest.shape.accounts += 1), other);
    assert_eq!(refusal(|it| it.manifest.chunk_roots.swap(0, 1)), other);
    assert_eq!(
        refusal(|it| it.certificate.signers = Signers::new(4, [0, 1].map(ValidatorIndex))),
        CertificateError::TooFewSigners {
            found: 2,
            needed: 3
        }
        .into()
    );
    // The same validators' votes for the block are not signatures on its snapshot.
    assert_eq!(
        refusal(|it| it.certificate.signature = it.manifest.tip.certificate.signature),
        CertificateError::Signature.into()
    );
}

#[test]
fn a_path_shows_its_own_account_or_its_absence_and_no_other_balance() {
    let ledger = busy_ledger(LATEST_CHAIN_VERSION);
    let (manifest, chunks) = ledger.snapshot(0, 1);
    let chunks: Vec<_> = (0..)
        .zip(chunks.iter().map(|it| Chunk::clone(it)))
        .collect();
    let mut highest = Address([0xff; 32]);
    highest.0[0] = 0xfe;
    let addresses = (0..12).map(|nth| ledger.account(0, nth).address());
    let addresses: Vec<_> = addresses.chain([Address([0; 32]), highest]).collect();
    let truth = |address: &Address| ledger.state(0).account(address).unwrap_or_default();
    assert_eq!(
        addresses
            .iter()
            .filter(|it| truth(it) == Account::default())
            .count(),
        7
    );
    for address in &addresses {
        assert_eq!(shard_of(address, 2), ShardId(0));
        let path = AccountPath::new(&manifest, *address, &chunks);
        assert_eq!(
            path.verify(&ledger.chain, *address),
            Ok(manifest.statement(&ledger.chain))
        );
        for other in addresses
            .iter()
            .filter(|it| path.account(**it) != truth(it))
        {
            assert_eq!(path.verify(&ledger.chain, *other), Err(SnapshotError::Path));
        }
        assert_eq!(path.account(*address), truth(address));
        // Leaving its chunk out makes an account look absent, between two that are no neighbours.
        let mut without = chunks.clone();
        without.retain(|(_, chunk)| chunk.accounts().iter().all(|it| it.0 != *address));
        let hiding =
            AccountPath::new(&manifest, *address, &without).verify(&ledger.chain, *address);
        assert_eq!(hiding.is_ok(), without.len() == chunks.len());
    }
}

#[test]
fn a_clone_of_a_state_stays_as_it_was_while_the_original_goes_on() {
    let mut ledger = busy_ledger(LATEST_CHAIN_VERSION);
    let (frozen, before) = (ledger.state(0).clone(), ledger.state(0).snapshot());
    let from = ledger.account(0, 1);
    let total = frozen.balance_total();
    let pay = |ledger: &mut Ledger, nth| {
        let transfer = ledger.pay(&from, ledger.account(0, nth).address(), 1, Mode::Digest);
        ledger.finalize(0, vec![transfer]);
        let state = ledger.state(0);
        assert_eq!(state.balance_total(), total);
        assert_eq!(state.account_count(), state.snapshot().accounts.len());
        state.account_count()
    };
    assert_eq!([7, 7, 4].map(|nth| pay(&mut ledger, nth)), [8, 8, 8]);
    assert_eq!(frozen.snapshot(), before);
    drop(frozen);
    assert_eq!([8, 7].map(|nth| pay(&mut ledger, nth)), [9, 9]);
}

#[test]
fn the_interval_is_a_power_of_two_that_follows_the_load_the_window_and_the_state() {
    let interval = |retained: &str, chosen: &str, entries, items| {
        Retention::new(retained.parse().ok(), chosen.parse().ok()).interval_blocks(entries, items)
    };
    assert_eq!(interval("all", "", 10_000, 0), 1_024);
    assert_eq!(interval("all", "", 10_000, 1_000), 64);
    assert_eq!(interval("all", "", 10_000, 50_000), 16);
    assert_eq!(interval("all", "", 1_000_000, 10_000), 512);
    assert_eq!(interval("200", "", 10_000, 0), 64);
    assert_eq!(interval("200", "4096", 10_000, 50_000), 4_096);
    assert_eq!(interval("200", "1", 4_096, 0), 1);
    assert_eq!(interval("200", "1", 1_000_000, 0), 256);
}

#[test]
fn a_budget_has_units_shortens_the_interval_and_yields_to_all() {
    let shown = |text: &str| text.parse::<RetainBytes>().ok().map(|it| it.to_string());
    for (text, expected) in [
        ("2048MiB", "2GiB"),
        ("10 GB", "10GB"),
        ("1048577", "1048577"),
    ] {
        assert_eq!(shown(text).as_deref(), Some(expected));
    }
    for text in ["", "GiB", "1.5GiB", "1000", "-1GB", "99999999999TiB"] {
        assert_eq!(shown(text), None, "{text}");
    }
    let budget = Retention::default().with_bytes("800MiB".parse().ok());
    assert_eq!(budget.interval_blocks(1_000_000, 1_000), 256);
    let all = Retention::new("all".parse().ok(), None);
    assert_eq!(all.interval_blocks(1_000_000, 1_000), 2_048);
    assert_eq!((all.or(budget), budget.or(all)), (all, budget));
    assert_eq!(all.with_bytes(budget.retain_bytes).budget_bytes(), None);
}
