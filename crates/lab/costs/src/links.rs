//! Frames, over a real TLS link on loopback.

use std::{
    io,
    net::TcpListener,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use bytes::Bytes;
use proxima_net::{
    Config, DEFAULT_PATIENCE, DropReason, Meter, Network, Peer, Refusal, Role, Seed, Validator,
};
use proxima_sim::{Cost, Costs};
use tokio::time::{sleep_until, timeout};

use crate::{MeasureError, median};

const SMALL_BYTES: usize = 100;
const LARGE_KILOBYTES: u32 = 200;
const REPEATS: usize = 201;

struct Unmetered;

impl Meter for Unmetered {
    fn written(&self, _: Peer, _: &'static str, _: u64) {}
    fn overhead(&self, _: Option<Peer>, _: u64) {}
    fn dropped(&self, _: Peer, _: DropReason) {}
    fn refused(&self, _: Refusal) {}
}

pub(crate) async fn measure(costs: &mut Costs) -> Result<(), MeasureError> {
    let [validator, coordinator] = [(); 2].map(|()| Seed::new(rand::random()));
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let config = Config {
        chain_id: [0; 32],
        role: Role::Validator { shard: 0, index: 0 },
        validators: vec![Validator {
            shard: 0,
            index: 0,
            key: validator.public_key()?,
            address: listener.local_addr()?.to_string(),
        }],
        coordinator_key: coordinator.public_key()?,
        seed: validator,
        patience: DEFAULT_PATIENCE,
        shaping: None,
        jitter: Duration::ZERO,
        node_bytes_per_second: None,
        cut: Default::default(),
    };
    let calling = Config {
        role: Role::Coordinator,
        seed: coordinator,
        ..config.clone()
    };
    let (receiver, mut inbound) = Network::start(config, Some(listener), Arc::new(Unmetered))?;
    let (sender, _replies) = Network::start(calling, None, Arc::new(Unmetered))?;
    let mut for_one_end = async |bytes: usize| {
        let (frame, mut times) = (Bytes::from(vec![0; bytes]), Vec::new());
        for _ in 0..REPEATS {
            let started = Instant::now();
            sender.send(receiver.local(), "measure", frame.clone());
            timeout(DEFAULT_PATIENCE, inbound.recv()).await?;
            times.push(started.elapsed());
        }
        Ok::<_, io::Error>(median(times) / 2)
    };
    let small = for_one_end(SMALL_BYTES).await?;
    let large = for_one_end(LARGE_KILOBYTES as usize * 1_000).await?;
    costs.set(Cost::Frame, small);
    costs.set(
        Cost::FrameKilobyte,
        large.saturating_sub(small) / LARGE_KILOBYTES,
    );
    // A message wakes three threads on its way: both ends' network threads, and the receiver's own.
    costs.set(Cost::Link, 3 * waking_a_thread());
    costs.set(Cost::Timer, timer_lateness().await);
    Ok(())
}

async fn timer_lateness() -> Duration {
    let mut times = Vec::new();
    for _ in 0..REPEATS {
        let due = Instant::now() + Duration::from_millis(1);
        sleep_until(due.into()).await;
        times.push(due.elapsed());
    }
    median(times)
}

fn waking_a_thread() -> Duration {
    let ((ping, pinged), (pong, ponged)) = (mpsc::channel(), mpsc::channel());
    thread::spawn(move || {
        pinged
            .iter()
            .try_for_each(|sent: Instant| pong.send(sent.elapsed()))
    });
    let wake = |_| {
        // Long enough for the other thread to have gone to sleep.
        thread::sleep(Duration::from_micros(500));
        ping.send(Instant::now()).ok()?;
        ponged.recv().ok()
    };
    median((0..REPEATS).filter_map(wake).collect())
}
