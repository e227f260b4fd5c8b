use proxima_queues::{
    Next::{self, Idle, Ready, WaitUntil},
    gossip::{Work::*, *},
};

use crate::ms;

type Intake = GossipIntake<char, (), &'static str>;

const BULK_TRANSFERS: usize = 1_000;

fn gossip(intake: &mut Intake, from: char, count: usize) {
    intake.push_gossip(from, vec![(); count]).unwrap();
}

fn aside(count: usize) -> Next<Work<(), &'static str>> {
    Ready(VerifyAside(vec![(); count]))
}

#[test]
fn a_peers_gossip_is_verified_one_batch_at_a_time_and_up_to_its_next_proposal() {
    let intake = &mut Intake::default();
    gossip(intake, 'a', SHORT_BATCH_TRANSFERS);
    let short = vec![(); SHORT_BATCH_TRANSFERS];
    assert_eq!(intake.next(ms(0), 'a'), Ready(VerifyInPlace(short)));
    gossip(intake, 'a', BULK_TRANSFERS);
    gossip(intake, 'a', 1);
    intake.push_proposal(ms(0), 'a', "block");
    gossip(intake, 'a', 20);
    assert_eq!(intake.next(ms(0), 'a'), Idle);
    intake.end_batch('a');
    assert_eq!(intake.next(ms(0), 'a'), aside(BULK_TRANSFERS + 1));
    assert_eq!(intake.next(ms(0), 'a'), Idle);
    intake.end_batch('a');
    assert_eq!(intake.next(ms(0), 'a'), Ready(Propose("block")));
    assert_eq!(intake.next(ms(0), 'a'), aside(20));
}

#[test]
fn a_proposal_awaits_the_gossip_before_it_and_no_other() {
    let intake = &mut Intake::default();
    gossip(intake, 'a', BULK_TRANSFERS);
    intake.push_proposal(ms(0), 'b', "block");
    gossip(intake, 'c', BULK_TRANSFERS);
    assert_eq!(intake.next(ms(0), 'b'), WaitUntil(PROPOSAL_PATIENCE));
    assert_eq!(intake.next(ms(0), 'a'), aside(BULK_TRANSFERS));
    assert_eq!(intake.next(ms(0), 'b'), WaitUntil(PROPOSAL_PATIENCE));
    intake.end_batch('a');
    assert_eq!(intake.next(ms(0), 'b'), Ready(Propose("block")));
}

#[test]
fn another_peers_flood_holds_a_proposal_only_for_a_time() {
    let intake = &mut Intake::default();
    gossip(intake, 'a', 1);
    intake.push_proposal(ms(7), 'b', "block");
    let due = ms(7) + PROPOSAL_PATIENCE;
    assert_eq!(intake.next(due - ms(1), 'b'), WaitUntil(due));
    assert_eq!(intake.next(due, 'b'), Ready(Propose("block")));
}

#[test]
fn a_batch_takes_waiting_gossip_only_until_it_is_full() {
    let intake = &mut Intake::default();
    gossip(intake, 'a', BATCH_TRANSFERS - 1);
    gossip(intake, 'a', 1);
    gossip(intake, 'a', 20);
    assert_eq!(intake.next(ms(0), 'a'), aside(BATCH_TRANSFERS));
    intake.end_batch('a');
    assert_eq!(intake.next(ms(0), 'a'), aside(20));
}

#[test]
fn each_peer_has_its_own_limits_and_gets_its_room_back() {
    let intake = &mut Intake::default();
    gossip(intake, 'a', MAX_UNVERIFIED_TRANSFERS);
    assert_eq!(intake.next(ms(0), 'a'), aside(MAX_UNVERIFIED_TRANSFERS));
    assert_eq!(intake.push_gossip('a', vec![()]), Err(TooMuchGossip));
    (0..MAX_WAITING_MESSAGES).for_each(|_| gossip(intake, 'b', 0));
    assert!(intake.has_room('a') && !intake.has_room('b'));
    intake.end_batch('a');
    assert_eq!(intake.push_gossip('a', vec![()]), Ok(()));
    assert_eq!(intake.next(ms(0), 'b'), Ready(VerifyInPlace(Vec::new())));
    assert!(intake.has_room('b'));
}
