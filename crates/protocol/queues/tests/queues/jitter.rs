use std::time::Duration;

use proxima_queues::{
    Next,
    send::{LENGTH_PREFIX_BYTES, Priority, SendQueue},
    shaping::{Jitter, Pacer, Shaping},
};

use crate::ms;

#[test]
fn jitter_spans_its_range_and_lets_no_frame_overtake() {
    let (jitter, other) = (Jitter::new(ms(10), 1), Jitter::new(ms(10), 2));
    let times = || (0..100_000).map(|step| Duration::from_micros(step * 97));
    assert!(times().map(|at| at + jitter.at(at)).is_sorted());
    let added = || times().map(|at| jitter.at(at));
    assert!(added().min() < Some(ms(1)));
    assert!((ms(9)..=ms(10)).contains(&added().max().unwrap()));
    let mean = added().sum::<Duration>() / 100_000;
    assert!((4_700..5_300).contains(&mean.as_micros()), "{mean:?}");
    assert_ne!(jitter.at(ms(5)), other.at(ms(5)));
    assert_eq!(Jitter::new(ms(0), 1).at(ms(5)), ms(0));
}

#[test]
fn jitter_adds_to_the_delay_and_costs_no_throughput() {
    let jitter = Jitter::new(ms(20), 7);
    let shaping = Shaping {
        delay: ms(30),
        bytes_per_second: Some(100_000),
    };
    let mut pacer = Pacer::new(shaping, ms(0)).with_jitter(jitter);
    let mut queue = SendQueue::default();
    // Each frame takes a millisecond.
    for number in 1..=1_000 {
        (queue.push(ms(0), number, 100 - LENGTH_PREFIX_BYTES, Priority::InOrder)).unwrap();
    }
    let (mut now, mut written) = (ms(0), Vec::new());
    loop {
        match queue.begin_batch(now, &mut pacer) {
            Next::Ready(batch) => written.extend(batch.map(|frame| (frame.content, now))),
            Next::WaitUntil(due_at) => now = due_at,
            Next::Idle => break,
        }
        queue.end_batch();
    }
    let expected = (1..=1_000).map(|number| (number, ms(number + 30) + jitter.at(ms(number))));
    assert_eq!(written, Vec::from_iter(expected));
}
