//! Worlds, runs and payments for tests.

use std::sync::Arc;

use proxima_delivery::Delivery;
use proxima_ledger::{AccountKey, Address, Allocation, Chain, Mode, Transfer};
use proxima_replica::Submission;
use proxima_sim::{
    NetworkSpec, Run,
    checks::InvariantChecker,
    scenario::Scenario,
    world::{Links, NodeId, Settings, World},
};

/// A test that relies on what one seed or script does names its delivery method, so that neither a
/// new method nor a new default changes what it tests.
pub fn bloom() -> Delivery {
    "bloom".parse().unwrap()
}

pub fn run_under(delivery: Delivery, mut scenario: Scenario) -> Run {
    scenario.settings.delivery = delivery;
    Run::new(scenario)
}

/// A world under the invariant checker and bloom delivery, whose nodes are still down.
pub fn checked_world<L: Links>(
    spec: NetworkSpec,
    allocations: Vec<Allocation>,
    adversary: Option<NodeId>,
    links: impl FnOnce(&Arc<Chain>) -> L,
) -> World<L, InvariantChecker> {
    checked_world_with(Settings::default(), spec, allocations, adversary, links)
}

pub fn checked_world_with<L: Links>(
    settings: Settings,
    spec: NetworkSpec,
    allocations: Vec<Allocation>,
    adversary: Option<NodeId>,
    links: impl FnOnce(&Arc<Chain>) -> L,
) -> World<L, InvariantChecker> {
    let chain = spec.chain(allocations).unwrap();
    let mut checker = InvariantChecker::new(chain.clone());
    let signers = checker.signers(&spec, &|node| Some(node) != adversary);
    let links = links(&chain);
    let mut world = World::new(chain, settings, signers, links, checker);
    world.settings.delivery = bloom();
    world
}

/// An unsigned transfer of one coin.
pub fn one_coin(from: Address, to: Address, nonce: u64, mode: Mode) -> Transfer {
    Transfer {
        from,
        to,
        amount: 1,
        nonce,
        mode,
        existing_only: false,
    }
}

/// A signed payment of one coin, without a hint.
pub fn payment(
    chain: &Chain,
    from: &AccountKey,
    to: Address,
    nonce: u64,
    mode: Mode,
) -> Submission {
    let transfer = one_coin(from.address(), to, nonce, mode);
    Submission {
        transfer: from.sign(transfer, chain.id()).verify(chain.id()).unwrap(),
        hint: false,
    }
}
