use tokio::io::{AsyncReadExt, AsyncWriteExt};

use proxima_queues::send::{FLUSH_BYTES, STALE_AFTER};

use super::*;
use crate::{Priority, limits::*};

#[tokio::test]
async fn frames_of_every_size_pass_both_ways_from_any_thread() {
    let mut shard = Shard::new(2);
    let address = &mut shard.validators[1].address;
    *address = address.replace("127.0.0.1", "localhost");
    let (mut a, mut b) = (shard.start(0), shard.start(1));
    for length in [0, 1, FLUSH_BYTES, MAX_FRAME_BYTES] {
        let frame: Bytes = (0..length).map(|i| (i % 251) as u8).collect();
        let (network, copy) = (a.network.clone(), frame.clone());
        std::thread::spawn(move || network.send(validator(1), "out", copy))
            .join()
            .unwrap();
        let (from, received) = b.receive().await;
        b.network.send(from, "back", received);
        assert!(
            a.receive().await == (validator(1), frame),
            "{length} bytes came back changed"
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn simultaneous_dials_lose_nothing_and_keep_order() {
    const SIZE: u32 = 8;
    const FRAMES: u32 = 50;
    for _ in 0..10 {
        let shard = Shard::new(SIZE);
        let mut nodes: Vec<_> = (0..SIZE).map(|index| shard.start(index)).collect();
        for number in 0..FRAMES {
            for (from, node) in (0..).zip(&nodes) {
                (0..SIZE)
                    .filter(|&to| to != from)
                    .for_each(|to| node.send(validator(to), number));
            }
        }
        for node in &mut nodes {
            let mut next = HashMap::<Peer, u32>::new();
            for _ in 0..(SIZE - 1) * FRAMES {
                let (from, frame) = node.receive().await;
                let number = next.entry(from).or_default();
                assert_eq!(frame, numbered(*number));
                *number += 1;
            }
            assert_eq!(node.counts().dropped, []);
            assert_eq!(node.counts().refused, []);
        }
    }
}

#[tokio::test]
async fn each_coordinator_replica_is_answered_on_its_own_connection() {
    let shard = Shard::new(1);
    let mut node = shard.start(0);
    let mut replicas: Vec<_> = (0..MAX_COORDINATOR_CONNECTIONS)
        .map(|_| shard.coordinator())
        .collect();
    for replica in &replicas {
        replica.pass(&mut node, 0).await;
    }
    for (number, replica) in (0..).zip(&mut replicas) {
        node.pass(replica, number).await;
    }

    let extra = shard.coordinator();
    extra.send(validator(0), 1);
    node.await_refusal(Refusal::TooManyCoordinators).await;
    node.send(extra.network.local(), 2);
    assert_eq!(node.counts().dropped, [DropReason::NotConnected]);

    // Dropping the handle frees a place.
    replicas.pop();
    eventually("the extra replica is admitted", || {
        extra.send(validator(0), 1);
        !node.inbound.is_empty()
    })
    .await;
    node.expect(extra.network.local(), 1).await;
}

#[tokio::test]
async fn a_restarted_peer_is_dialled_again() {
    let shard = Shard::new(2);
    let (a, mut b) = (shard.start(0), shard.start(1));
    a.pass(&mut b, 0).await;
    b.stop().await;
    let mut b = shard.start(1);
    eventually("frames flow again", || {
        a.send(validator(1), 1);
        !b.inbound.is_empty()
    })
    .await;
    b.expect(validator(0), 1).await;
}

#[tokio::test]
async fn a_newer_connection_replaces_an_older_one() {
    let shard = Shard::new(2);
    let mut a = shard.start(0);
    let mut older = shard.greet_first(&shard.endpoint(1)).await;
    let mut b = shard.start(1);
    b.pass(&mut a, 0).await;
    a.pass(&mut b, 1).await;
    assert!(timeout(DEADLINE, older.read_u8()).await.unwrap().is_err());
}

#[tokio::test]
async fn an_older_call_that_arrives_late_is_closed_unanswered() {
    let shard = Shard::new(2);
    let mut a = shard.start(0);
    let caller = shard.endpoint(1);
    let call = async |serial: u64| {
        let mut stream = shard.reach_first(&caller).await;
        let hello = [
            &WIRE_VERSION.to_le_bytes()[..],
            &CHAIN_ID,
            &[0; 8],
            &serial.to_le_bytes(),
        ];
        stream.write_all(&hello.concat()).await.unwrap();
        let answer = timeout(DEADLINE, stream.read_u16_le()).await.unwrap();
        (stream, answer.ok())
    };
    let (mut newer, answer) = call(5).await;
    assert_eq!(answer, Some(WIRE_VERSION));
    assert_eq!(call(4).await.1, None);
    frame::write(&mut newer, &[numbered(0)], DEADLINE)
        .await
        .unwrap();
    a.expect(validator(1), 0).await;
}

#[tokio::test]
async fn frames_for_a_silent_peer_go_stale_and_later_ones_arrive() {
    let shard = Shard::new(2);
    let a = shard.start_with(0, |config| config.patience = Duration::from_secs(1));
    let sent_at = Instant::now();
    a.send(validator(1), 0);
    a.await_drop(DropReason::Stale).await;
    assert!(sent_at.elapsed() >= STALE_AFTER);

    let mut b = shard.start(1);
    eventually("frames flow", || {
        a.send(validator(1), 1);
        !b.inbound.is_empty()
    })
    .await;
    b.expect(validator(0), 1).await;
}

#[tokio::test]
async fn a_slow_handshake_within_patience_costs_no_frames() {
    let shard = Shard::new(2);
    let a = shard.start(0);
    a.send(validator(1), 0);
    sleep(STALE_AFTER + Duration::from_millis(200)).await;
    shard.start(1).expect(validator(0), 0).await;
}

#[tokio::test]
async fn a_consumer_that_falls_behind_gets_everything_later() {
    let shard = Shard::new(2);
    let (a, mut b) = (shard.start(0), shard.start(1));
    let count = 3 * MAX_INBOUND_FRAMES as u32;
    (0..count).for_each(|number| a.send(validator(1), number));
    eventually("the sender's share of the channel is full", || {
        b.inbound.len() == MAX_PEER_INBOUND_FRAMES
    })
    .await;
    for number in 0..count {
        b.expect(validator(0), number).await;
    }
}

#[tokio::test]
async fn a_peer_that_stops_reading_is_cut_off() {
    let shard = Shard::new(2);
    let a = shard.start_with(0, |config| config.patience = Duration::from_secs(3));
    let _never_read = shard.greet_first(&shard.endpoint(1)).await;
    let frame = Bytes::from(vec![0; MAX_FRAME_BYTES]);
    eventually("a write is given up", || {
        a.network.send(validator(1), "bulk", frame.clone());
        a.counts().dropped.contains(&DropReason::ConnectionLost)
    })
    .await;
}

#[tokio::test]
async fn shaping_holds_back_coordinator_links_in_order() {
    let delay = Duration::from_millis(150);
    let shaping = Some(Shaping {
        delay,
        bytes_per_second: Some(8_000),
    });
    let shard = Shard::new(1);
    let mut node = shard.start_with(0, |config| config.shaping = shaping);
    let mut replica = TestNode::start(
        Config {
            shaping,
            ..shard.config(Role::Coordinator)
        },
        None,
    );

    // Eight bytes a frame, so a millisecond each.
    let start = Instant::now();
    (0..200).for_each(|number| replica.send(validator(0), number));
    for number in 0..200 {
        node.expect(replica.network.local(), number).await;
        assert!(start.elapsed() >= delay + number * Duration::from_millis(1));
    }
    let start = Instant::now();
    node.pass(&mut replica, 0).await;
    assert!(start.elapsed() >= delay);
}

#[tokio::test]
async fn expendable_frames_give_way_on_a_congested_link() {
    const FRAMES: usize = 100;
    let shard = Shard::new(1);
    let mut node = shard.start(0);
    let shaping = Some(Shaping {
        delay: Duration::ZERO,
        bytes_per_second: Some(1_000_000),
    });
    let config = Config {
        shaping,
        ..shard.config(Role::Coordinator)
    };
    let replica = TestNode::start(config, None);
    replica.pass(&mut node, 0).await;

    // Ten seconds' worth, of which the link takes the first two.
    for _ in 0..FRAMES {
        let (frame, priority) = (vec![0; 100_000].into(), Priority::Expendable { stamp: 0 });
        (replica.network).send_as(validator(0), "hint", frame, priority);
    }
    replica.send(validator(0), 1);
    let mut arrived = 0;
    while node.inbound.recv().await.unwrap().frame != numbered(1) {
        arrived += 1;
    }
    assert!((1..=21).contains(&arrived), "{arrived}");
    assert_eq!(
        replica.counts().dropped,
        vec![DropReason::Stale; FRAMES - arrived]
    );
}

#[tokio::test]
async fn shaping_leaves_links_inside_a_shard_alone() {
    let shaping = Some(Shaping {
        delay: MAX_CONFIGURED_WAIT,
        bytes_per_second: Some(1),
    });
    let shard = Shard::new(2);
    let a = shard.start_with(0, |config| config.shaping = shaping);
    a.pass(&mut shard.start(1), 0).await;
}
