use std::time::Duration;

use proxima_queues::{
    Next,
    interface::{Interface, ReceiveQueue},
    send::*,
    shaping::{Pacer, Shaping},
};

use crate::ms;

/// A turn of 1,500 bytes takes a millisecond.
const RATE: u64 = 1_500_000;
const TURN_BYTES: usize = 1_500;

/// A node's links behind one sending interface. A frame's content is its name.
struct Sender {
    interface: Interface,
    links: Vec<(SendQueue<usize>, Pacer)>,
    now: Duration,
    /// Each frame, with the millisecond in which it was written.
    written: Vec<(usize, u128)>,
    /// How much later than it asked each link is woken.
    lateness: Duration,
}

impl Sender {
    fn new(links: &[Shaping]) -> Self {
        let interface = Interface::new(RATE);
        let pacer =
            |shaping: &Shaping| Pacer::new(*shaping, ms(0)).through(Some(interface.clone()));
        Self {
            links: (links.iter().map(|it| (SendQueue::default(), pacer(it)))).collect(),
            interface,
            now: ms(0),
            written: Vec::new(),
            lateness: ms(0),
        }
    }

    fn push(&mut self, link: usize, name: usize, wire_bytes: usize, priority: Priority) {
        let queue = &mut self.links[link].0;
        (queue.push(self.now, name, wire_bytes - LENGTH_PREFIX_BYTES, priority)).unwrap();
    }

    fn run_until(&mut self, limit: Duration) {
        while self.now < limit {
            let mut next_at = limit;
            for (queue, pacer) in &mut self.links {
                loop {
                    queue.shed(self.now, pacer);
                    match queue.begin_batch(self.now, pacer) {
                        Next::Ready(batch) => (self.written)
                            .extend(batch.map(|frame| (frame.content, self.now.as_millis()))),
                        Next::WaitUntil(at) => break next_at = next_at.min(at + self.lateness),
                        Next::Idle => break,
                    }
                    queue.end_batch();
                }
            }
            self.now = next_at;
        }
    }

    fn finish(&mut self) -> &[(usize, u128)] {
        self.run_until(ms(100_000));
        &self.written
    }
}

#[test]
fn a_frame_for_a_hundred_links_takes_a_hundred_times_as_long() {
    for (links, last_ms) in [(1, 10), (100, 1_000)] {
        let mut sender = Sender::new(&vec![Shaping::default(); links]);
        (0..links).for_each(|link| sender.push(link, link, 10 * TURN_BYTES, Priority::InOrder));
        assert_eq!(sender.finish().last(), Some(&(links - 1, last_ms)));
        assert_eq!(sender.interface.busy_time(sender.now).as_millis(), last_ms);
    }
}

#[test]
fn a_vote_waits_for_one_turn_of_another_links_backlog() {
    let mut sender = Sender::new(&[Shaping::default(); 2]);
    sender.push(0, 0, 1_000 * TURN_BYTES, Priority::InOrder);
    sender.run_until(ms(100));
    sender.push(1, 1, 150, Priority::InOrder);
    assert_eq!(sender.finish(), [(1, 101), (0, 1_000)]);
}

#[test]
fn a_link_of_small_frames_gets_as_much_as_one_of_large_frames() {
    let mut sender = Sender::new(&[Shaping::default(); 2]);
    sender.push(0, 0, 1_000 * TURN_BYTES, Priority::InOrder);
    (0..1_000).for_each(|_| sender.push(1, 1, TURN_BYTES / 10, Priority::InOrder));
    assert_eq!(sender.finish()[999..], [(1, 200), (0, 1_100)]);
}

#[test]
fn late_timers_cost_no_throughput() {
    let mut sender = Sender::new(&[Shaping::default(); 3]);
    sender.lateness = ms(7);
    (0..3_000).for_each(|it| sender.push(it % 3, it, TURN_BYTES / 10, Priority::InOrder));
    let (_, last_ms) = sender.finish()[2_999];
    assert!((300..=314).contains(&last_ms), "{last_ms}");
}

#[test]
fn a_links_own_delay_and_rate_hold_too() {
    let far = Shaping {
        delay: ms(500),
        bytes_per_second: None,
    };
    let narrow = Shaping {
        delay: ms(0),
        bytes_per_second: Some(RATE / 10),
    };
    let mut sender = Sender::new(&[far, narrow]);
    (0..2).for_each(|link| sender.push(link, link, 10 * TURN_BYTES, Priority::InOrder));
    // The far link shares the interface as its frame sets out, and not as it arrives.
    assert_eq!(sender.finish(), [(1, 100), (0, 519)]);
}

#[test]
fn hints_give_way_behind_an_interface() {
    let mut sender = Sender::new(&[Shaping::default()]);
    // Each takes 0.9 s, so the fourth has waited too long.
    (0..6).for_each(|it| sender.push(0, it, 900 * TURN_BYTES, Priority::Expendable { stamp: 0 }));
    sender.run_until(ms(10));
    sender.push(0, 6, TURN_BYTES, Priority::ahead_of_unneeded(None));
    assert_eq!(
        sender.finish(),
        [(0, 900), (6, 901), (1, 1_801), (2, 2_701)]
    );
}

#[test]
fn senders_share_the_receiving_interface_and_one_alone_does_not_wait() {
    let waits_ms = |senders: usize| {
        let (interface, arrived_at) = (Interface::new(RATE), ms(50));
        let mut links = Vec::from_iter((0..senders).map(|_| ReceiveQueue::new(interface.clone())));
        for link in &mut links {
            (link.push(arrived_at, (), 10 * TURN_BYTES - LENGTH_PREFIX_BYTES)).unwrap();
        }
        let mut waits_ms = Vec::new();
        for wait_ms in 0..2_000 {
            let answers = links.iter_mut().map(|it| it.next(arrived_at + ms(wait_ms)));
            waits_ms.extend(answers.filter(|it| *it == Next::Ready(())).map(|_| wait_ms));
        }
        waits_ms
    };
    assert_eq!(waits_ms(1), [0]);
    let shared = waits_ms(100);
    assert_eq!((shared.len(), shared[99]), (100, 990));
}

#[test]
fn a_receive_queue_is_bounded() {
    let mut queue = ReceiveQueue::new(Interface::new(RATE));
    let accepted = (0..9).filter(|_| queue.push(ms(0), (), MAX_QUEUED_BYTES / 5).is_ok());
    assert_eq!(accepted.count(), 4);
}
