use std::sync::Arc;

use proxima_consensus::{
    Ballot, Choice, Justification, Message, Misconduct, Timeout, TimeoutCertificate,
    ViewChangeError,
};
use proxima_ledger::{BlockHash, Phase, Protocol, ValidatorIndex, View};

use crate::bench::{Bench, HEIGHT, accusations, sent, statement, votes};

const A: BlockHash = BlockHash([0xa; 32]);
const B: BlockHash = BlockHash([0xb; 32]);

fn at(view: u64, block: BlockHash) -> Option<Ballot> {
    Some(Ballot {
        view: View(view),
        block,
    })
}

/// Timeouts of validators 1, 2, …, each with its last vote. The first also holds `lock`.
fn timeouts(
    bench: &Bench,
    view: u64,
    last_votes: &[Option<Ballot>],
    lock: Option<Ballot>,
) -> TimeoutCertificate {
    let sign = |(from, last_vote): (u32, &Option<Ballot>)| {
        bench.timeout(from, view, *last_vote, lock.filter(|_| from == 1))
    };
    TimeoutCertificate {
        height: HEIGHT,
        view: View(view),
        timeouts: (1..).zip(last_votes).map(sign).collect(),
        lock_certificate: lock
            .map(|lock| bench.quorum(statement(lock.view.0, Phase::Prepare, lock.block))),
    }
}

#[test]
fn a_rank_wins_only_when_strictly_above_the_highest_lock() {
    let cases = [
        ([None, None, None], None, Choice::Any),
        ([at(2, A), at(2, B), None], None, Choice::Any),
        ([at(2, A), at(0, A), at(2, B)], None, Choice::Block(A)),
        ([at(1, B), at(2, A), None], at(1, B), Choice::Block(B)),
        ([at(1, B), at(2, A), at(2, A)], at(1, B), Choice::Block(A)),
        // The rank is the second highest view, 1, which only equals the lock's.
        ([at(1, B), at(2, A), at(1, A)], at(1, B), Choice::Block(B)),
    ];
    let (proxima, pbft) = (
        Bench::new(Protocol::Proxima, 4, 0),
        Bench::new(Protocol::Pbft, 4, 0),
    );
    for (last_votes, lock, expected) in cases {
        let certificate = timeouts(&proxima, 2, &last_votes, lock);
        assert_eq!(certificate.verify(&proxima.seat), Ok(()));
        assert_eq!(
            certificate.choice(&proxima.seat),
            expected,
            "{last_votes:?} {lock:?}"
        );
        assert_eq!(
            certificate.choice(&pbft.seat),
            lock.map_or(Choice::Any, |lock| Choice::Block(lock.block))
        );
    }
}

#[test]
fn timeouts_are_exactly_a_quorum_signed_and_with_the_highest_lock_proven() {
    let bench = Bench::new(Protocol::Proxima, 4, 0);
    let genuine = timeouts(&bench, 2, &[at(1, A), None, None], at(1, A));
    let refusal = |change: &dyn Fn(&mut TimeoutCertificate)| {
        let mut changed = genuine.clone();
        change(&mut changed);
        changed.verify(&bench.seat).unwrap_err()
    };
    let count = |found, listed| ViewChangeError::Count {
        found,
        listed,
        quorum: 3,
    };
    assert_eq!(refusal(&|all| all.timeouts.truncate(2)), count(2, 2));
    assert_eq!(
        refusal(&|all| all.timeouts[2] = all.timeouts[1]),
        count(2, 3)
    );
    assert_eq!(
        refusal(&|all| all.timeouts.push(bench.timeout(0, 2, None, None))),
        count(4, 4)
    );
    assert_eq!(
        refusal(&|all| all.timeouts[0].last_vote = None),
        ViewChangeError::Signature(ValidatorIndex(1))
    );
    assert_eq!(
        refusal(&|all| all.timeouts[1] = bench.timeout(2, 1, None, None)),
        ViewChangeError::Signature(ValidatorIndex(2))
    );
    assert_eq!(
        refusal(&|all| all.timeouts[1] = bench.timeout(4, 2, None, None)),
        ViewChangeError::Signature(ValidatorIndex(4))
    );
    assert_eq!(
        refusal(&|all| all.timeouts[1] = bench.timeout(2, 2, at(3, B), None)),
        ViewChangeError::LaterView(ValidatorIndex(2))
    );
    assert_eq!(
        refusal(&|all| all.lock_certificate = None),
        ViewChangeError::UnprovenLock
    );
    assert_eq!(
        refusal(&|all| all.timeouts[1] = bench.timeout(2, 2, None, at(2, B))),
        ViewChangeError::UnprovenLock
    );
    let other_block = bench.quorum(statement(1, Phase::Prepare, B));
    assert_eq!(
        refusal(&|all| all.lock_certificate = Some(other_block.clone())),
        ViewChangeError::UnprovenLock
    );
    let forge = |all: &mut TimeoutCertificate| {
        all.lock_certificate.as_mut().unwrap().signature = other_block.signature
    };
    assert!(matches!(
        refusal(&forge),
        ViewChangeError::LockCertificate(_)
    ));
}

#[test]
fn a_voter_checks_the_new_leaders_choice() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    let (voted, fresh) = (follower.header(1, 0), follower.header(2, 0));
    let last_votes = [
        at(0, follower.hash(&voted)),
        at(0, follower.hash(&voted)),
        None,
    ];
    let justification =
        Justification::Timeouts(Arc::new(timeouts(&follower, 0, &last_votes, None)));
    for (view, justification) in [
        (1, justification.clone()),
        (1, Justification::FirstView),
        (5, justification.clone()),
    ] {
        assert_eq!(
            accusations(&follower.hear_proposal(view, &fresh, justification)),
            [(2, Misconduct::WrongChoice)]
        );
    }
    assert_eq!(
        votes(&follower.hear_proposal(1, &voted, justification)),
        [statement(1, Phase::Prepare, follower.hash(&voted))]
    );
}

#[test]
fn f_plus_one_timeouts_make_a_validator_join_at_the_view_an_honest_one_has_reached() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    let mut hear_timeout = |from, view| {
        let signed = follower.timeout(from, view, None, None);
        let outputs = follower.hear(
            from,
            Message::Timeout(Arc::new(Timeout {
                height: HEIGHT,
                view: View(view),
                signed,
                lock_certificate: None,
            })),
        );
        let own = sent(&outputs).find_map(|message| match message {
            Message::Timeout(timeout) => Some(timeout.view.0),
            _ => None,
        });
        (own, follower.engine.view().0)
    };
    assert_eq!(hear_timeout(3, u64::MAX), (None, 0));
    assert_eq!(hear_timeout(1, 2), (Some(2), 2));
    assert_eq!(hear_timeout(2, 2), (None, 3));
}

#[test]
fn a_hotstuff_lock_gives_way_only_to_a_later_certificate() {
    let mut follower = Bench::new(Protocol::HotStuff, 7, 0);
    let (locked, other) = (follower.header(1, 0), follower.header(2, 0));
    follower.hear_proposal(0, &locked, Justification::FirstView);
    follower.hear(
        1,
        Message::Certificate(follower.quorum(statement(
            0,
            Phase::PreCommit,
            follower.hash(&locked),
        ))),
    );

    follower.hear(
        2,
        Message::NewView(Arc::new(timeouts(&follower, 0, &[None; 5], None))),
    );
    assert_eq!(
        votes(&follower.hear_proposal(1, &other, Justification::Highest(None))),
        []
    );

    follower.hear(
        3,
        Message::NewView(Arc::new(timeouts(&follower, 1, &[None; 5], None))),
    );
    let later = follower.quorum(statement(1, Phase::Prepare, follower.hash(&other)));
    let outputs = follower.hear_proposal(2, &other, Justification::Highest(Some(later)));
    assert_eq!(
        votes(&outputs),
        [statement(2, Phase::Prepare, follower.hash(&other))]
    );
}
