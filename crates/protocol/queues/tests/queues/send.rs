use std::time::Duration;

use proxima_queues::{
    Next,
    send::*,
    shaping::{Pacer, Shaping},
};

use crate::ms;

const HINT: Priority = Priority::Expendable { stamp: 0 };

/// The milliseconds at which frames of `wire_bytes` are written, each with its place in `frames`.
/// Those are given as when they were queued, and their priority.
fn written(shaping: Shaping, wire_bytes: usize, frames: &[(u64, Priority)]) -> Vec<(u128, usize)> {
    let mut queue = SendQueue::default();
    for (place, &(queued_ms, priority)) in frames.iter().enumerate() {
        queue
            .push(
                ms(queued_ms),
                place,
                wire_bytes - LENGTH_PREFIX_BYTES,
                priority,
            )
            .unwrap();
    }
    let mut now = Duration::ZERO;
    let mut pacer = Pacer::new(shaping, now);
    let mut written = Vec::new();
    loop {
        queue.shed(now, &pacer);
        match queue.begin_batch(now, &mut pacer) {
            Next::Ready(batch) => written.extend(batch.map(|it| (now.as_millis(), it.content))),
            Next::WaitUntil(due_at) => now = due_at,
            Next::Idle => return written,
        }
        queue.end_batch();
    }
}

fn places(written: Vec<(u128, usize)>) -> Vec<usize> {
    written.into_iter().map(|(_, place)| place).collect()
}

fn link(delay_ms: u64, bytes_per_second: Option<u64>) -> Shaping {
    Shaping {
        delay: ms(delay_ms),
        bytes_per_second,
    }
}

#[test]
fn frames_queue_for_bandwidth_but_share_the_delay() {
    let frames = [0, 0, 1_000, 50_000].map(|queued_ms| (queued_ms, Priority::InOrder));
    // The last frame finds the wire idle, which earns it no credit.
    assert_eq!(
        written(link(10_000, Some(100)), 100, &frames),
        [(11_000, 0), (12_000, 1), (13_000, 2), (61_000, 3)]
    );
}

#[test]
fn a_frame_overtakes_only_waiting_frames_that_it_does_not_need() {
    let order = |bytes_per_second, priority| {
        let hint = |stamp| (stamp, Priority::Expendable { stamp });
        let frames = [hint(0), hint(1), hint(2), hint(3), (10, priority)];
        places(written(link(1_000, bytes_per_second), 100, &frames))
    };
    let header = Priority::ahead_of_unneeded(None);
    let offer = Priority::ahead_of_unneeded(Some(1));
    let narrow = Some(1_000);
    // The first hint is on the wire by then.
    assert_eq!(order(narrow, header), [0, 4, 1, 2, 3]);
    assert_eq!(order(narrow, offer), [0, 1, 4, 2, 3]);
    assert_eq!(order(narrow, Priority::InOrder), [0, 1, 2, 3, 4]);
    assert_eq!(order(None, header), [0, 1, 2, 3, 4]);
}

#[test]
fn only_expendable_frames_are_shed_and_only_on_a_congested_link() {
    let mut frames = [(0, HINT); 8];
    frames[6].1 = Priority::InOrder;
    // Each frame takes a second.
    let order = |bytes: usize| places(written(link(0, Some(bytes as u64)), bytes, &frames));
    assert_eq!(order(CONGESTED_BYTES / 2), [0, 1, 2, 6]);
    assert_eq!(order(CONGESTED_BYTES / 8), [0, 1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn a_batch_is_one_flush_or_one_larger_frame() {
    let mut queue = SendQueue::default();
    let mut pacer = Pacer::new(Shaping::default(), ms(0));
    for wire_bytes in [FLUSH_BYTES / 2, FLUSH_BYTES / 2, 5, 2 * FLUSH_BYTES, 5] {
        queue
            .push(
                ms(0),
                (),
                wire_bytes - LENGTH_PREFIX_BYTES,
                Priority::InOrder,
            )
            .unwrap();
    }
    for frames in [2, 1, 1, 1] {
        assert!(matches!(
            queue.begin_batch(ms(0), &mut pacer),
            Next::Ready(_)
        ));
        assert_eq!(queue.end_batch().len(), frames);
    }
    assert!(queue.is_empty());
}

#[test]
fn expendable_frames_leave_half_of_the_room_and_dropped_frames_free_theirs() {
    let mut queue = SendQueue::default();
    for (bytes, room) in [(0, MAX_QUEUED_FRAMES), (MAX_QUEUED_BYTES / 4, 4)] {
        for (queued_at, priority) in [(ms(0), HINT), (ms(1), Priority::InOrder)] {
            let accepted = (0..room).filter(|_| queue.push(queued_at, (), bytes, priority).is_ok());
            assert_eq!(accepted.count(), room / 2);
        }
        assert_eq!(queue.drop_stale(STALE_AFTER).len(), room / 2);
        assert_eq!(queue.drop_all().len(), room / 2);
    }
}
