//! Which senders get into the mempool and into a block, and how much room one of them can take.

use proxima_consensus::{Justification, Message, Proposal};
use proxima_digest::{Member, offer_bloom};
use proxima_ledger::{
    AccountKey, Address, Allocation, Body, Height, Mode, ShardId, Signature, SignedTransfer,
    Transfer, ValidatorIndex, VerifiedTransfer, View,
};
use proxima_replica::{Limits, PeerMessage, Refusal, Submission};
use proxima_sim::world::{NodeId, Packet};

use crate::{network::TestNetwork, setup::payment};

/// The first leader.
const ADVERSARY: NodeId = NodeId(1);
const ZEROS: Address = Address([0; 32]);

fn funded_zeros() -> TestNetwork {
    let funds = Allocation {
        address: ZEROS,
        balance: 50,
    };
    TestNetwork::new(1, Some(ADVERSARY), &[funds]).started()
}

/// One from a key that anyone can sign for, and one from a key that was never paid.
fn unwelcome(network: &TestNetwork) -> [VerifiedTransfer; 2] {
    let (chain, to) = (network.world.chain(), network.key(0, 0).address());
    let stranger = payment(
        chain,
        &AccountKey::derive(b"stranger", 0),
        to,
        0,
        Mode::Receipt,
    );
    let theft = SignedTransfer {
        transfer: Transfer {
            from: ZEROS,
            ..*stranger.transfer.transfer()
        },
        signature: Signature([0; 64]),
    };
    [theft.verify(chain.id()).unwrap(), stranger.transfer]
}

#[test]
fn small_order_and_unknown_senders_get_into_no_mempool() {
    let mut network = funded_zeros();
    for transfer in unwelcome(&network) {
        let answers = network.submit(
            0,
            &[Submission {
                transfer,
                hint: false,
            }],
        );
        assert_eq!(answers, [Err(Refusal::UnknownSender)]);
        let gossip = Packet::Peer(PeerMessage::Gossip(vec![transfer.signed()]));
        network.world.send(ADVERSARY, [0, 2, 3].map(NodeId), gossip);
    }
    network.run(10_000);
    assert_eq!(network.height(0), 0);
}

#[test]
fn small_order_and_unknown_senders_get_no_vote() {
    for nth in 0..2 {
        let mut network = funded_zeros();
        let transfer = unwelcome(&network)[nth];
        let (leader, index) = (network.replica(ADVERSARY.0), ValidatorIndex(1));
        let body = Body::new(vec![transfer], Vec::new());
        // Execution takes it, as it must for the chains that are stored already.
        let block = leader.state().execute(index, body).unwrap();
        let signed = Proposal::signed_bytes(leader.seat(), Height(1), View(0), block.hash);
        let proposal = Proposal {
            view: View(0),
            header: block.header.clone(),
            bloom: offer_bloom(&[transfer.id()], 0, 0),
            justification: Justification::FirstView,
            parent_certificate: None,
            signature: (network.spec.signer(ShardId(0), index)).sign_identity(&signed),
        };
        for message in [
            PeerMessage::Consensus(Message::Proposal(proposal.into())),
            PeerMessage::Block(block.to_block().into()),
        ] {
            (network.world).send(ADVERSARY, [0, 2, 3].map(NodeId), Packet::Peer(message));
            network.run(700);
        }
        network.pay_in_turn(0, 0, Mode::Receipt, 1);
        network.run(10_000);
        let watcher = &network.world.watcher;
        assert_eq!(watcher.money.status(&transfer.transfer_id()), None);
        assert_eq!(
            (watcher.coverage.invalid_refused, network.settled()),
            (3, 1)
        );
    }
}

/// With a mempool of 2,000, of which 1,000 may wait.
fn small_mempool() -> TestNetwork {
    let limits = Limits {
        pool_transfers: 2_000,
        ..Limits::default()
    };
    TestNetwork::with_limits(1, limits).started()
}

fn payments(network: &TestNetwork, sender: usize, nonces: std::ops::Range<u64>) -> Vec<Submission> {
    let (from, to) = (network.key(0, sender), network.key(0, 0).address());
    let pay = |nonce| payment(network.world.chain(), from, to, nonce, Mode::Receipt);
    nonces.map(pay).collect()
}

fn accepted(network: &mut TestNetwork, node: usize, submissions: &[Submission]) -> usize {
    let answers = network.submit(node, submissions);
    assert!((answers.iter()).all(|answer| matches!(answer, Ok(()) | Err(Refusal::PoolFull))));
    answers.iter().flatten().count()
}

#[test]
fn a_sender_behind_a_nonce_gap_is_refused_alone() {
    let mut network = small_mempool();
    let [greedy, modest] =
        [(1, 1..1_201), (2, 1..11)].map(|(nth, nonces)| payments(&network, nth, nonces));
    assert_eq!(accepted(&mut network, 0, &greedy), 500);
    assert_eq!(accepted(&mut network, 0, &modest), 10);
    let first = payments(&network, 1, 0..1);
    assert_eq!(accepted(&mut network, 0, &first), 1);
    network.run(1_000);
    assert_eq!(network.settled(), 501);
}

#[test]
fn a_sender_cannot_fill_the_mempool_through_several_validators() {
    let mut network = small_mempool();
    for node in 0..4 {
        let first = 1 + 500 * node as u64;
        let greedy = payments(&network, 1, first..first + 500);
        assert_eq!(accepted(&mut network, node, &greedy), 500);
    }
    network.run(1_000);
    let modest = payments(&network, 2, 1..11);
    assert_eq!(accepted(&mut network, 0, &modest), 10);
}

#[test]
fn a_sender_with_executable_transfers_is_refused_alone() {
    let mut network = small_mempool();
    let [greedy, modest] =
        [(1, 0..2_000), (2, 0..10)].map(|(nth, nonces)| payments(&network, nth, nonces));
    assert_eq!(accepted(&mut network, 0, &greedy), 1_000);
    assert!(network.replica(0).has_room());
    assert_eq!(accepted(&mut network, 0, &modest), 10);
}
