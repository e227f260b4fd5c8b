mod commits;
mod gossip;
mod interface;
mod jitter;
mod send;

const fn ms(count: u64) -> std::time::Duration {
    std::time::Duration::from_millis(count)
}
