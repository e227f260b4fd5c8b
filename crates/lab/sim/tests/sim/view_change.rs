//! Four wrong view changes. Each script is safe under the real rule, and forks under one flaw.
//!
//! Validators 1, 2 and 3 are honest and lead views 0, 1 and 2. Validator 0 is a pair of twins, so
//! it can deny a vote that it has cast. A script only says which packets get through.

use std::sync::Arc;

use proxima_consensus::Message;
use proxima_digest::sabotage::{self, Flaw};
use proxima_ledger::{Chain, Height, Mode, Phase, ShardId, View};
use proxima_replica::PeerMessage;
use proxima_sim::{
    NetworkSpec,
    checks::Violation,
    scenario::Accounts,
    world::{Links, Micros, NodeId, Packet, Trip},
};

use crate::setup::{checked_world, payment};

const SHARD: ShardId = ShardId(0);
const TWIN: usize = 0;
/// It comes after the coordinator, which is node 4.
const OTHER_TWIN: usize = 5;

/// What gets through in one view. No finality certificate does, until the script's last view.
#[derive(Clone, Copy)]
struct ViewScript {
    /// Those who exchange the proposal and votes.
    voters: &'static [usize],
    /// Whether the leader's prepare quorum certificate reaches them.
    shares_lock: bool,
    /// Those whose timeouts everyone hears.
    timed_out: &'static [usize],
}

const fn in_view(voters: &'static [usize], timed_out: &'static [usize]) -> ViewScript {
    ViewScript {
        voters,
        shares_lock: false,
        timed_out,
    }
}

const fn with_lock(view: ViewScript) -> ViewScript {
    ViewScript {
        shares_lock: true,
        ..view
    }
}

struct Script {
    chain: Arc<Chain>,
    views: Vec<ViewScript>,
}

impl Script {
    /// Those who timed out in the last view go on among themselves.
    fn survivors(&self) -> &'static [usize] {
        self.views.last().unwrap().timed_out
    }

    fn lets_through(&self, from: usize, to: usize, message: &PeerMessage) -> bool {
        let are_in = |group: &[usize]| group.contains(&from) && group.contains(&to);
        let message = match message {
            PeerMessage::Consensus(message) => message,
            PeerMessage::Gossip(_) | PeerMessage::Probe { .. } | PeerMessage::Standing { .. } => {
                return true;
            }
            _ => return are_in(self.survivors()),
        };
        let View(view) = match message {
            Message::Proposal(proposal) => proposal.view,
            Message::Votes(votes) => votes.statement.view,
            Message::Certificate(certificate) => certificate.statement.view,
            Message::Timeout(timeout) => timeout.view,
            Message::NewView(_) => return false,
        };
        let Some(view) = self.views.get(view as usize) else {
            return are_in(self.survivors());
        };
        match message {
            Message::Timeout(_) => view.timed_out.contains(&from),
            Message::Certificate(certificate) => {
                view.shares_lock
                    && are_in(view.voters)
                    && certificate.statement.phase == Phase::Prepare
                    && !certificate.claims_finality(&self.chain, SHARD)
            }
            _ => are_in(view.voters),
        }
    }
}

impl Links for Script {
    fn carry(&mut self, trip: Trip, arrive: &mut dyn FnMut(Micros)) {
        if let Packet::Peer(message) = trip.packet
            && self.lets_through(trip.from.0, trip.to.0, message)
        {
            arrive(trip.sent_at.plus_ms(1));
        }
    }
}

fn play(views: &[ViewScript]) -> Option<Violation> {
    let accounts = Accounts::new(1);
    let script = |chain: &Arc<Chain>| Script {
        chain: chain.clone(),
        views: views.to_vec(),
    };
    let mut world = checked_world(
        NetworkSpec::new(1, 4),
        accounts.allocations(),
        Some(NodeId(TWIN)),
        script,
    );
    assert_eq!(world.add_twin(NodeId(TWIN)), NodeId(OTHER_TWIN));
    world.start_all();
    world.run_for_ms(100);
    let key = accounts.key(SHARD, 0);
    let transfer = payment(world.chain(), key, key.address(), 0, Mode::Receipt);
    assert_eq!(world.submit(NodeId(1), &[transfer]), Some(vec![Ok(())]));
    world.run_for_ms(20_000);
    for &survivor in world.links.survivors() {
        let height = world.replica(NodeId(survivor)).unwrap().state().height();
        assert_eq!(
            height,
            Height(1),
            "node {survivor} must get past the view change"
        );
    }
    world.watcher.violation
}

fn assert_forks_only_with(flaw: Flaw, views: &[ViewScript]) {
    assert_eq!(play(views), None);
    let fork = Violation::Fork {
        shard: SHARD,
        height: Height(1),
    };
    assert_eq!(sabotage::with(flaw, || play(views)), Some(fork));
}

#[test]
fn ignoring_last_votes_forks() {
    // The leader alone learns that all four voted. Nobody holds a lock.
    assert_forks_only_with(
        Flaw::IgnoreLastVotes,
        &[in_view(&[TWIN, 1, 2, 3], &[TWIN, 2, 3])],
    );
}

#[test]
fn a_fast_path_on_a_quorum_forks() {
    // Three vote. One of them denies it, so the next leader hears of a single vote.
    assert_forks_only_with(
        Flaw::FastPathOnQuorum,
        &[in_view(&[TWIN, 1, 3], &[OTHER_TWIN, 2, 3])],
    );
}

#[test]
fn locks_that_always_win_fork() {
    assert_forks_only_with(
        Flaw::LocksAlwaysWin,
        &[
            // Validator 1 locks its block, and the next leader does not hear of it.
            in_view(&[TWIN, 1, 3], &[OTHER_TWIN, 2, 3]),
            // A second block takes the fast path, known to 2 alone. Then the old lock turns up.
            in_view(&[OTHER_TWIN, 1, 2, 3], &[OTHER_TWIN, 1, 3]),
        ],
    );
}

#[test]
fn votes_that_always_win_fork() {
    assert_forks_only_with(
        Flaw::VotesAlwaysWin,
        &[
            // Two vote for the first block.
            in_view(&[TWIN, 1], &[OTHER_TWIN, 2, 3]),
            // A second is committed, known to 2 alone. Then those two votes meet its one lock.
            with_lock(in_view(&[OTHER_TWIN, 2, 3], &[TWIN, 1, 3])),
        ],
    );
}
