use proxima_queues::{
    Next::{Idle, Ready, WaitUntil},
    commits::{COMMIT_ITEMS, COMMIT_PATIENCE, COMMIT_WRITES, CommitQueue},
};

use crate::ms;

#[test]
fn a_write_that_can_wait_shares_the_next_commit() {
    let mut queue = CommitQueue::default();
    queue.push("delivered", 0, true);
    assert_eq!(queue.next(ms(0)), WaitUntil(COMMIT_PATIENCE));
    queue.push("vote", 5, false);
    assert_eq!(queue.next(ms(1)), Ready(vec!["delivered", "vote"]));
    assert_eq!(queue.next(ms(1)), Idle);
}

#[test]
fn later_writes_do_not_prolong_the_wait_and_each_group_has_its_own() {
    let mut queue = CommitQueue::default();
    for start in [ms(0), ms(5_000)] {
        let due = start + COMMIT_PATIENCE;
        queue.push(1, 0, true);
        assert_eq!(queue.next(start), WaitUntil(due));
        queue.push(2, 0, true);
        assert_eq!(queue.next(due - ms(1)), WaitUntil(due));
        assert_eq!(queue.next(due), Ready(vec![1, 2]));
    }
}

#[test]
fn a_group_ends_with_the_write_that_fills_it() {
    let mut queue = CommitQueue::default();
    queue.push(0, COMMIT_ITEMS - 1, false);
    assert!(!queue.has_full_group());
    (1..3).for_each(|write| queue.push(write, 1, false));
    assert!(queue.has_full_group());
    assert_eq!(queue.next(ms(0)), Ready(vec![0, 1]));
    assert!(!queue.has_full_group());
    assert_eq!(queue.next(ms(0)), Ready(vec![2]));
}

#[test]
fn a_full_group_does_not_wait_and_nor_does_a_node_that_stops() {
    let mut queue = CommitQueue::default();
    (0..=COMMIT_WRITES).for_each(|write| queue.push(write, 0, true));
    assert_eq!(queue.next(ms(0)), Ready((0..COMMIT_WRITES).collect()));
    assert_eq!(queue.next(ms(0)), WaitUntil(COMMIT_PATIENCE));
    assert_eq!(queue.take_group(), [COMMIT_WRITES]);
}
