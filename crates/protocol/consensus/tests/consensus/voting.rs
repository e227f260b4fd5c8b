use proxima_consensus::{Justification::FirstView, Message, Misconduct, Output, Timing};
use proxima_ledger::{Height, Phase, Protocol, Statement};

use crate::bench::{Bench, accusations, decision, sent, statement, votes};

fn sends_certificate(outputs: &[Output]) -> bool {
    sent(outputs).any(|message| matches!(message, Message::Certificate(_)))
}

#[test]
fn everyones_prepare_votes_are_final() {
    let mut leader = Bench::new(Protocol::Proxima, 4, 1);
    let prepare = statement(0, Phase::Prepare, leader.lead());
    leader.hear_vote(0, prepare);
    assert!(
        leader.hear_vote(2, prepare).is_empty(),
        "a quorum waits out the grace"
    );
    assert_eq!(
        decision(&leader.hear_vote(3, prepare)),
        Some((Phase::Prepare, 4))
    );
}

#[test]
fn a_quorum_takes_two_phases_and_the_grace_is_spent_once() {
    let mut leader = Bench::new(Protocol::Proxima, 4, 1);
    let block = leader.lead();
    for voter in [0, 2] {
        leader.hear_vote(voter, statement(0, Phase::Prepare, block));
    }
    assert!(sends_certificate(&leader.wait(Timing::default().grace_ms)));
    leader.hear_vote(0, statement(0, Phase::Commit, block));
    assert_eq!(
        decision(&leader.hear_vote(2, statement(0, Phase::Commit, block))),
        Some((Phase::Commit, 3))
    );

    // Validator 1 leads again at height 5.
    let mut header = leader.header(1, 0);
    header.height = Height(4);
    leader.engine.start_height(leader.now, &header);
    header.height = Height(5);
    let prepare = Statement {
        height: Height(5),
        ..statement(0, Phase::Prepare, leader.propose(header))
    };
    leader.hear_vote(0, prepare);
    assert!(sends_certificate(&leader.hear_vote(2, prepare)));
}

/// How long a leader whose quorum took `quorum_ms` waits for the last vote, to the next 10 ms.
fn adaptive_grace_ms(quorum_ms: u64) -> u64 {
    let mut leader = Bench::new(Protocol::Proxima, 4, 1);
    leader.engine.set_adaptive_grace(true);
    leader.engine.set_has_work(true);
    let block = leader.lead();
    leader.wait(quorum_ms);
    for voter in [0, 2] {
        leader.hear_vote(voter, statement(0, Phase::Prepare, block));
    }
    let steps = (1..200).find(|_| sends_certificate(&leader.wait(10)));
    steps.expect("the leader gives up") * 10
}

#[test]
fn an_adaptive_grace_follows_the_quorum_and_leaves_time_for_a_second_round() {
    let timing = Timing::default();
    assert_eq!(adaptive_grace_ms(0), timing.grace_ms);
    assert_eq!(adaptive_grace_ms(200), 200);
    let slow_ms = timing.view_timeout_ms * 2 / 5;
    assert_eq!(adaptive_grace_ms(slow_ms), timing.view_timeout_ms / 10);
}

#[test]
fn a_bad_share_is_dropped_and_its_sender_named() {
    let mut leader = Bench::new(Protocol::Proxima, 4, 1);
    let prepare = statement(0, Phase::Prepare, leader.lead());
    let mut bad = leader.vote(3, prepare);
    bad.signature = leader.vote(0, prepare).signature;
    leader.hear(3, Message::Votes(bad.into()));
    leader.hear_vote(0, prepare);
    let outputs = leader.hear_vote(2, prepare);
    assert_eq!(accusations(&outputs), [(3, Misconduct::BadVotes)]);
    assert_eq!(decision(&outputs), None);
    assert!(sends_certificate(&outputs));
}

#[test]
fn repeated_and_borrowed_votes_count_for_nothing() {
    let mut leader = Bench::new(Protocol::Proxima, 4, 1);
    let prepare = statement(0, Phase::Prepare, leader.lead());
    for voter in [0, 0, 2, 3] {
        leader.hear(0, Message::Votes(leader.vote(voter, prepare).into()));
    }
    assert!(!sends_certificate(&leader.wait(Timing::default().grace_ms)));
}

#[test]
fn a_validator_votes_only_for_a_block_that_it_holds() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    let header = follower.header(1, 0);
    let outputs = follower.hear(1, follower.proposal(1, 0, &header, FirstView));
    assert!(matches!(outputs[..], [Output::Assemble(..)]));
    let prepared = follower.quorum(statement(0, Phase::Prepare, follower.hash(&header)));
    assert_eq!(votes(&follower.hear(1, Message::Certificate(prepared))), []);
    let phases: Vec<_> = votes(&follower.hold(&header))
        .iter()
        .map(|vote| vote.phase)
        .collect();
    assert_eq!(phases, [Phase::Prepare, Phase::Commit]);
}

#[test]
fn a_second_proposal_gets_no_vote_even_after_a_restart() {
    for restarts in [false, true] {
        let mut follower = Bench::new(Protocol::Proxima, 4, 0);
        let (first, second) = (follower.header(1, 0), follower.header(1, 1));
        assert_eq!(
            votes(&follower.hear_proposal(0, &first, FirstView)),
            [statement(0, Phase::Prepare, follower.hash(&first))]
        );
        if restarts {
            follower.restart();
        }
        let outputs = follower.hear_proposal(0, &second, FirstView);
        assert_eq!(votes(&outputs), []);
        assert_eq!(accusations(&outputs), [(1, Misconduct::Equivocation)]);
        let resent = follower.wait(Timing::default().resend_ms);
        assert_eq!(
            votes(&resent),
            [statement(0, Phase::Prepare, follower.hash(&first))]
        );
    }
}

#[test]
fn only_the_leader_may_propose_and_only_its_own_new_block() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    let header = follower.header(1, 0);
    follower.hold(&header);
    assert_eq!(
        accusations(&follower.hear(1, follower.proposal(2, 0, &header, FirstView))),
        [(1, Misconduct::ForgedProposal)]
    );
    assert!(
        follower
            .hear(2, follower.proposal(2, 0, &header, FirstView))
            .is_empty()
    );
    // Naming another proposer would bench whoever comes before it.
    let framed = follower.header(3, 0);
    assert_eq!(
        accusations(&follower.hear_proposal(0, &framed, FirstView)),
        [(1, Misconduct::WrongChoice)]
    );
}

#[test]
fn no_vote_follows_a_timeout_even_after_a_restart() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    follower.engine.set_has_work(true);
    follower.wait(0);
    let outputs = follower.wait(Timing::default().view_timeout_ms);
    assert!(sent(&outputs).any(|message| matches!(message, Message::Timeout(_))));
    follower.restart();
    let header = follower.header(1, 0);
    assert_eq!(votes(&follower.hear_proposal(0, &header, FirstView)), []);
    let prepared = follower.quorum(statement(0, Phase::Prepare, follower.hash(&header)));
    assert_eq!(votes(&follower.hear(1, Message::Certificate(prepared))), []);
}

#[test]
fn an_idle_validator_runs_no_timer_and_one_that_abstains_signs_nothing() {
    let mut follower = Bench::new(Protocol::Proxima, 4, 0);
    assert!(follower.wait(60_000).is_empty());
    assert_eq!(follower.engine.next_deadline(), None);

    follower.engine.abstain_through(Height(1));
    follower.wait(0);
    follower.restart();
    follower.engine.set_has_work(true);
    let header = follower.header(1, 0);
    assert_eq!(votes(&follower.hear_proposal(0, &header, FirstView)), []);
    assert!(follower.wait(60_000).is_empty());
}

#[test]
fn hotstuff_takes_three_phases_however_many_vote() {
    let mut leader = Bench::new(Protocol::HotStuff, 4, 1);
    let block = leader.lead();
    let decisions = [Phase::Prepare, Phase::PreCommit, Phase::Commit].map(|phase| {
        let outputs: Vec<_> = [0, 2, 3]
            .into_iter()
            .flat_map(|voter| leader.hear_vote(voter, statement(0, phase, block)))
            .collect();
        decision(&outputs)
    });
    assert_eq!(decisions, [None, None, Some((Phase::Commit, 3))]);
}

#[test]
fn in_pbft_every_validator_makes_its_own_certificates() {
    let mut follower = Bench::new(Protocol::Pbft, 4, 0);
    let header = follower.header(1, 0);
    // A vote may overtake the proposal.
    follower.hear_vote(2, statement(0, Phase::Prepare, follower.hash(&header)));
    follower.hear_proposal(0, &header, FirstView);
    let outputs = follower.hear_vote(1, statement(0, Phase::Prepare, follower.hash(&header)));
    assert_eq!(
        votes(&outputs),
        [statement(0, Phase::Commit, follower.hash(&header))]
    );
    assert!(!sends_certificate(&outputs));
    follower.hear_vote(1, statement(0, Phase::Commit, follower.hash(&header)));
    assert_eq!(
        decision(&follower.hear_vote(3, statement(0, Phase::Commit, follower.hash(&header)))),
        Some((Phase::Commit, 3))
    );
}
