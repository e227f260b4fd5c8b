use proxima_queues::shaping::Cut;

use super::*;

/// A frame of a thousand bytes takes 10 ms.
fn narrow(config: &mut Config) {
    config.node_bytes_per_second = Some(100_000);
}

#[tokio::test]
async fn links_share_the_sending_interface() {
    let shard = Shard::new(4);
    let (sender, start) = (shard.start_with(0, narrow), Instant::now());
    for to in 1..4 {
        (sender.network).send(validator(to), "bulk", vec![0; 10_000].into());
    }
    for mut receiver in [1, 2, 3].map(|index| shard.start(index)) {
        assert_eq!(receiver.receive().await.1.len(), 10_000);
    }
    assert!(start.elapsed() >= Duration::from_millis(300));
}

#[tokio::test]
async fn links_share_the_receiving_interface_and_keep_their_order() {
    let shard = Shard::new(4);
    let (mut receiver, start) = (shard.start_with(0, narrow), Instant::now());
    let senders = [1, 2, 3].map(|index| shard.start(index));
    for sender in &senders {
        for number in 0..10 {
            (sender.network).send(validator(0), "bulk", vec![number; 1_000].into());
        }
    }
    let mut numbers = HashMap::<Peer, Vec<u8>>::new();
    for _ in 0..30 {
        let (from, frame) = receiver.receive().await;
        numbers.entry(from).or_default().push(frame[0]);
    }
    assert!(numbers.values().all(|it| *it == Vec::from_iter(0..10)));
    // The first frame had passed when it was read.
    assert!(start.elapsed() >= Duration::from_millis(290));
}

#[tokio::test]
async fn jitter_delays_links_inside_a_shard_in_order() {
    let shard = Shard::new(2);
    let a = shard.start_with(0, |config| config.jitter = Duration::from_millis(20));
    let (mut b, start) = (shard.start(1), Instant::now());
    for round in 0..40 {
        (0..5).for_each(|number| a.send(validator(1), 5 * round + number));
        for number in 0..5 {
            b.expect(validator(0), 5 * round + number).await;
        }
    }
    // The mean is 10 ms a round.
    assert!(start.elapsed() >= Duration::from_millis(120));
}

#[tokio::test]
async fn a_cut_drops_frames_both_ways_on_the_links_that_it_names() {
    let (shard, switch) = (Shard::new(2), CutSwitch::default());
    let mut node = shard.start_with(0, |config| config.cut = switch.clone());
    let (mut peer, mut replica) = (shard.start(1), shard.coordinator());
    replica.pass(&mut node, 0).await;

    switch.set(Some(Cut::FromCoordinators));
    node.send(replica.network.local(), 1);
    node.pass(&mut peer, 2).await;
    peer.pass(&mut node, 3).await;

    switch.set(Some(Cut::FromAll));
    node.send(validator(1), 4);
    assert_eq!(node.counts().dropped, [DropReason::CutOff; 2]);
    // A frame above the limit is refused only after the one before it has been read.
    let mut stream = shard.greet_first(&shard.endpoint(1)).await;
    let oversized = vec![0; MAX_FRAME_BYTES + 1].into();
    let _ = frame::write(&mut stream, &[numbered(5), oversized], DEADLINE).await;
    node.await_refusal(Refusal::OversizedFrame).await;
    assert!(node.inbound.is_empty());

    switch.set(None);
    node.pass(&mut replica, 6).await;
    replica.pass(&mut node, 7).await;
}
