//! What validators do differently while they wait for cores.

use proxima_ledger::{
    Mode,
    exchange::{Purpose, ToValidator},
};
use proxima_relay as relay;
use proxima_replica::Pacing;
use proxima_sim::world::{NodeId, RelayConduct};

use crate::network::TestNetwork;

const SHARDS: u16 = 4;
const COORDINATOR: NodeId = NodeId(4 * SHARDS as usize);
const STEP_MS: u64 = 20;

/// Shards that all pay each other.
struct Mesh {
    network: TestNetwork,
    sent: u64,
    /// The steps after which validator 1 held a proven batch that no block had applied.
    steps_with_proven_batch: u64,
}

impl Mesh {
    fn start(core_wait_ms: u64) -> Self {
        let mut network = TestNetwork::new(SHARDS, None, &[]);
        network.world.settings.pacing = Pacing::ADAPTIVE;
        network.world.settings.core_wait_ms = core_wait_ms;
        Self {
            network: network.started(),
            sent: 0,
            steps_with_proven_batch: 0,
        }
    }

    fn pay(&mut self, mode: Mode, duration_ms: u64) {
        for _ in 0..duration_ms / STEP_MS {
            let hop = 1 + (self.sent / u64::from(SHARDS)) as u16 % (SHARDS - 1);
            for from in 0..SHARDS {
                let (entry, to) = (4 * usize::from(from), (from + hop) % SHARDS);
                assert_eq!(self.network.try_pay(entry, to, mode, 1), Ok(()));
                self.sent += 1;
            }
            self.network.run(STEP_MS);
            let proven = self.network.replica(1).status().inbox_batches;
            self.steps_with_proven_batch += u64::from(proven > 0);
        }
    }

    fn finish(&mut self) {
        self.network.run(5_000);
        assert_eq!(self.network.settled(), self.sent);
    }

    fn refusals(&self) -> u64 {
        self.network.world.watcher.coverage.invalid_refused
    }
}

#[test]
fn batches_are_checked_when_a_block_needs_them_and_not_as_they_come() {
    for mode in Mode::ALL {
        let mut mesh = Mesh::start(80);
        mesh.pay(mode, 3_000);
        let (height, steps) = (mesh.network.height(0), mesh.steps_with_proven_batch);
        mesh.pay(mode, 3_000);
        let blocks = mesh.network.height(0) - height;
        // Four busy shards make the interval up to twice the wait.
        assert!((16..=21).contains(&blocks), "{mode}: {blocks} blocks");
        // Checked as they came, some batch would be waiting for a block after nearly every step.
        let steps = mesh.steps_with_proven_batch - steps;
        assert!(steps <= blocks, "{mode}: {steps} steps");
        mesh.finish();
        assert_eq!(mesh.network.world.watcher.coverage.view_changes, 0);
    }
}

#[test]
fn hints_leave_once_a_block_and_still_in_time() {
    let hint_messages_per_block = |core_wait_ms| {
        let mut mesh = Mesh::start(core_wait_ms);
        mesh.pay(Mode::Digest, 3_000);
        let count = |mesh: &Mesh| mesh.network.world.traffic()[&Purpose::Hint].messages;
        let (height, messages) = (mesh.network.height(0), count(&mesh));
        mesh.pay(Mode::Digest, 3_000);
        let each = (count(&mesh) - messages) / (mesh.network.height(0) - height);
        mesh.finish();
        assert!((mesh.network.world.log.values()).all(|row| row.conflicts == 0));
        each
    };
    // Each shard sends one to the coordinator, which sends one to each of the others' validators.
    let once = u64::from(SHARDS * (1 + 4 * (SHARDS - 1)));
    let each = hint_messages_per_block(80);
    assert!((once * 9 / 10..=once * 11 / 10).contains(&each), "{each}");
}

#[test]
fn gossip_that_no_leader_can_use_yet_waits_and_still_makes_the_next_block() {
    let mut mesh = Mesh::start(80);
    mesh.pay(Mode::Receipt, 3_000);
    let count = |mesh: &Mesh| mesh.network.world.traffic()[&Purpose::Gossip].messages;
    let (height, messages) = (mesh.network.height(0), count(&mesh));
    let mut most_waiting = 0;
    for _ in 0..3_000 / STEP_MS {
        mesh.pay(Mode::Receipt, STEP_MS);
        most_waiting = most_waiting.max(mesh.network.replica(0).status().executable_transfers);
    }
    let blocks = mesh.network.height(0) - height;
    let rounds = (count(&mesh) - messages) / u64::from(3 * SHARDS);
    // There would be four rounds to a block, if each waited a quarter of the interval.
    assert!(rounds <= 2 * blocks, "{rounds} rounds for {blocks} blocks");
    let sent_per_block = 3_000 / STEP_MS / blocks;
    assert!(
        most_waiting as u64 <= sent_per_block * 3 / 2,
        "{most_waiting}"
    );
    mesh.finish();
}

#[test]
fn an_idle_core_ends_the_interval_only_for_a_worthwhile_block() {
    let mut network = TestNetwork::new(1, None, &[]);
    network.world.settings.pacing = Pacing::ADAPTIVE;
    network.world.settings.core_wait_ms = 1_000;
    let mut network = network.started();
    network.pay_in_turn(0, 0, Mode::Receipt, 10);
    assert_eq!(network.try_pay(0, 0, Mode::Receipt, 1), Ok(()));
    let mut blocks_after_paying = |count| {
        network.run(50);
        let height = network.height(0);
        assert_eq!(network.try_pay(0, 0, Mode::Receipt, count), Ok(()));
        network.run(10);
        assert_eq!(network.height(0), height);
        (0..4).for_each(|node| network.world.offer_idle_core(NodeId(node)));
        network.run(50);
        network.height(0) - height
    };
    assert_eq!([700, 300].map(&mut blocks_after_paying), [0, 1]);
}

/// Sends one batch with a certificate that does not verify, just before the true one.
struct OneForgery(bool);

impl RelayConduct for OneForgery {
    fn rewrite(&mut self, mut actions: Vec<relay::Action>) -> Vec<relay::Action> {
        let forged = actions.iter().find_map(|action| match action.clone() {
            relay::Action::Send {
                shard,
                to,
                message: ToValidator::Batch(mut batch),
            } if !self.0 => {
                batch.proof.certificate.signature.0[0] ^= 1;
                let message = ToValidator::Batch(batch);
                Some(relay::Action::Send { shard, to, message })
            }
            _ => None,
        });
        self.0 |= forged.is_some();
        actions.splice(..0, forged);
        actions
    }
}

#[test]
fn a_forged_batch_among_those_that_wait_is_refused_once_and_shuts_nothing_out() {
    let mut mesh = Mesh::start(80);
    mesh.pay(Mode::Receipt, 3_000);
    assert_eq!(mesh.refusals(), 0);
    (mesh.network.world).set_relay_conduct(COORDINATOR, Some(Box::new(OneForgery(false))));
    mesh.pay(Mode::Receipt, 1_000);
    assert_eq!(mesh.refusals(), 4);
    // The coordinator's mute has to run out.
    mesh.network.run(15_000);
    mesh.finish();
}

#[test]
fn followers_replace_a_dead_leader_although_their_only_work_is_unchecked() {
    let mut mesh = Mesh::start(80);
    mesh.pay(Mode::Receipt, 3_000);
    let leader = mesh.network.replica(4).status().leader;
    mesh.network.world.crash(NodeId(4 + leader.0 as usize));
    mesh.network.run(15_000);
    mesh.finish();
}
