//! Every delivery method, under the same seeds.

use std::collections::BTreeSet;

use proxima_delivery::{Delivery, Offer};
use proxima_ledger::{Mode, ShardId, exchange::ToCoordinator};
use proxima_sim::{
    NetworkSpec, run_seeds,
    scenario::{Accounts, CoordinatorFault, Scenario},
    world::{Disk, FixedDelay, NodeId, Packet, Settings, Watcher, World},
};

use crate::setup::{payment, run_under};

#[test]
fn seeds_draw_every_method() {
    let drawn = (0..200).map(|seed| Scenario::draw(seed, None).settings.delivery.name());
    let all = Delivery::ALL.iter().map(|method| method.name());
    assert_eq!(drawn.collect::<BTreeSet<_>>(), all.collect());
}

#[test]
fn a_seed_draws_all_else_alike_under_each_method() {
    for seed in 0..200 {
        let mut scenario = Scenario::draw(seed, None);
        for &method in Delivery::ALL {
            scenario.settings.delivery = method;
            assert_eq!(
                format!("{:?}", Scenario::draw(seed, Some(method))),
                format!("{scenario:?}"),
            );
        }
    }
}

/// One shard delivers no batch, so any difference would be a draw that the method has moved.
#[test]
fn a_single_shard_sends_the_same_packets_under_each_method() {
    let seeds = || {
        (0..)
            .filter(|seed| Scenario::draw(*seed, None).network.shards == 1)
            .take(5)
    };
    let drawn = run_seeds(None, seeds());
    for &method in Delivery::ALL {
        let pinned = run_seeds(Some(method), seeds());
        assert_eq!(pinned.trace, drawn.trace, "{method}");
        assert_eq!(pinned.coverage, drawn.coverage, "{method}");
        assert_eq!(pinned.deliveries[method.name()].rebuilt_batches, 0);
    }
}

#[test]
fn every_method_rebuilds_batches_under_faults() {
    for &method in Delivery::ALL {
        let results = run_seeds(Some(method), 0..20);
        assert_eq!(results.failures, 0, "\n{results}");
        let coverage = results.deliveries[method.name()];
        assert_eq!(coverage.seeds, 20);
        // The batches of the other modes travel in full.
        let applied = results.coverage.batches;
        assert!(
            (1..applied).contains(&coverage.rebuilt_batches),
            "\n{results}"
        );
    }
}

#[test]
fn every_method_holds_under_every_faulty_coordinator() {
    for &method in Delivery::ALL {
        for (seed, fault) in (0..).zip(CoordinatorFault::ALL) {
            let mut scenario = Scenario::calm(seed, NetworkSpec::new(2, 4));
            (scenario.coordinator_fault, scenario.workload.unhinted) = (Some(fault), 0.3);
            let mut run = run_under(method, scenario);
            let verdict = run.play();
            assert_eq!(verdict.violation, None, "{method} {fault}");
            assert_eq!(verdict.coverage.behaviours[&fault.to_string()], 1);
            assert!(
                run.world
                    .log
                    .keys()
                    .any(|batch| batch.lane.mode.rules().is_hinted)
            );
        }
    }
}

#[test]
fn the_papers_books_hold_under_every_method() {
    for &method in Delivery::ALL {
        for (seed, unhinted) in (0..).zip([0.0, 0.3, 1.0]) {
            let mut scenario = Scenario::calm(seed, NetworkSpec::new(2, 4));
            scenario.workload.unhinted = unhinted;
            let mut run = run_under(method, scenario);
            // The checker compares the paper's books with its formulas in every calm run.
            let verdict = run.play();
            assert_eq!(
                (verdict.coverage.calm_runs, verdict.violation),
                (1, None),
                "{method}"
            );
            let is_hinted = |mode: Mode| mode.rules().is_hinted;
            assert!(run.world.log.keys().any(|batch| is_hinted(batch.lane.mode)));
        }
    }
}

/// The method of each offer that a validator has made.
#[derive(Default)]
struct OfferedMethods(Vec<Option<Delivery>>);

impl Watcher for OfferedMethods {
    fn sent(&mut self, _: NodeId, packet: &Packet, _: &Disk) {
        if let Packet::ToCoordinator(ToCoordinator::Offer(offer)) = packet {
            let batch = offer.proof.header.outbound_on(offer.lane).unwrap();
            self.0.push(Offer::read(offer, &batch).delivery());
        }
    }
}

#[test]
fn validators_keep_their_method_across_a_restart() {
    let (spec, accounts) = (NetworkSpec::new(2, 4), Accounts::new(2));
    let chain = spec.chain(accounts.allocations()).unwrap();
    let [from, to] = [0, 1].map(|shard| accounts.key(ShardId(shard), 0));
    for &method in Delivery::ALL {
        let signers = |shard, index| spec.signer(shard, index);
        let (links, watcher) = (FixedDelay(1_000), OfferedMethods::default());
        let mut world = World::new(chain.clone(), Settings::default(), signers, links, watcher);
        world.settings.delivery = method;
        for nonce in 0..2 {
            world.start_all();
            world.run_for_ms(5_000);
            let transfer = payment(&chain, from, to.address(), nonce, Mode::Digest);
            assert_eq!(world.submit(NodeId(0), &[transfer]), Some(vec![Ok(())]));
            world.run_for_ms(5_000);
            let mut offered = std::mem::take(&mut world.watcher.0);
            offered.dedup();
            assert_eq!(offered, [Some(method)]);
            world.nodes().for_each(|node| world.crash(node));
        }
    }
}
