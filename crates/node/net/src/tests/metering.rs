use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::task::JoinHandle;

use proxima_queues::send::{MAX_QUEUED_BYTES, MAX_QUEUED_FRAMES};

use super::*;

/// Relays one connection, and then yields the bytes that it saw from the dialer and to it.
fn counting_proxy(target: String) -> (String, JoinHandle<(u64, u64)>) {
    async fn relay(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> u64 {
        let (mut buffer, mut total) = (vec![0; 1 << 16], 0);
        while let Ok(count @ 1..) = from.read(&mut buffer).await {
            total += count as u64;
            let _ = to.write_all(&buffer[..count]).await;
        }
        let _ = to.shutdown().await;
        total
    }
    let (listener, address) = bind();
    let listener = accept::prepare(listener).unwrap();
    let counts = tokio::spawn(async move {
        let mut dialer = listener.accept().await.unwrap().0;
        let mut target = TcpStream::connect(target).await.unwrap();
        let (dialer, target) = (dialer.split(), target.split());
        tokio::join!(relay(dialer.0, target.1), relay(target.0, dialer.1))
    });
    (address, counts)
}

#[tokio::test]
async fn frames_and_overhead_equal_what_a_proxy_saw() {
    let mut shard = Shard::new(2);
    let (address, counts) = counting_proxy(shard.validators[1].address.clone());
    shard.validators[1].address = address;
    let (mut a, mut b) = (shard.start(0), shard.start(1));

    a.network
        .send(validator(1), "block", vec![1; 1_000_000].into());
    (0..1000).for_each(|number| a.send(validator(1), number));
    for _ in 0..1001 {
        b.receive().await;
    }
    for number in 0..10 {
        b.pass(&mut a, number).await;
    }
    // The counts are complete while the link is still open.
    let metered = (a.counts().total_bytes(), b.counts().total_bytes());
    a.stop().await;
    b.stop().await;
    assert_eq!(timeout(DEADLINE, counts).await.unwrap().unwrap(), metered);
    assert_eq!(
        (a.counts().total_bytes(), b.counts().total_bytes()),
        metered
    );

    assert_eq!(
        a.counts().written,
        [("block", (1, 1_000_004)), ("test", (1000, 8000))].into()
    );
    assert_eq!(b.counts().written, [("test", (10, 80))].into());
    assert_eq!(
        Vec::from_iter(b.counts().overhead.keys()),
        [&Some(validator(0))]
    );
    // A TLS record for each small frame would cost 22,000 bytes.
    assert!(a.counts().overhead[&Some(validator(1))] < 4000);
}

#[tokio::test]
async fn bytes_written_to_a_stranger_are_overhead_of_no_peer() {
    let shard = Shard::new(2);
    let mut a = shard.start(0);
    let (address, counts) = counting_proxy(shard.validators[0].address.clone());
    let target = Validator {
        address,
        ..shard.validators[0].clone()
    };
    drop(
        shard
            .endpoint(1)
            .reach(validator(0), &target)
            .await
            .unwrap(),
    );
    let (_, to_dialer) = timeout(DEADLINE, counts).await.unwrap().unwrap();
    a.stop().await;
    assert_eq!(a.counts().overhead, [(None, to_dialer)].into());
    assert_eq!(a.counts().refused, []);
}

#[tokio::test]
async fn queues_are_bounded_and_every_frame_is_accounted_for() {
    // The peers' ports are bound but never answer, so nothing leaves the queues.
    let shard = Shard::new(3);
    let mut a = shard.start(0);
    let take_drops = |node: &TestNode| std::mem::take(&mut node.counts().dropped);

    (0..MAX_QUEUED_FRAMES + 5).for_each(|_| a.send(validator(1), 0));
    assert_eq!(take_drops(&a), [DropReason::QueueFull; 5]);

    let large_frames = MAX_QUEUED_BYTES / MAX_FRAME_BYTES;
    let too_large = Bytes::from(vec![0; MAX_FRAME_BYTES + 1]);
    (0..large_frames).for_each(|_| a.network.send(validator(2), "bulk", too_large.slice(1..)));
    a.send(validator(2), 0);
    assert_eq!(take_drops(&a), [DropReason::QueueFull]);

    a.network.send(validator(2), "bulk", too_large);
    assert_eq!(take_drops(&a), [DropReason::TooLarge]);
    a.send(validator(0), 0);
    a.send(validator(3), 0);
    assert_eq!(take_drops(&a), [DropReason::UnknownPeer; 2]);

    a.stop().await;
    a.send(validator(1), 0);
    assert_eq!(
        take_drops(&a),
        vec![DropReason::Shutdown; MAX_QUEUED_FRAMES + large_frames + 1]
    );
    assert!(a.counts().written.is_empty());
}
