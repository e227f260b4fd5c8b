//! Reads the values of flags. Each error says what was expected.

use std::time::Duration;

use proxima_ledger::{Allocation, MAX_AMOUNT};

const MAX_NODE_WAIT: Duration = Duration::from_secs(3600);
/// Bytes in each unit. Case matters: `Mb` might mean bits or bytes, so it is not among them.
const BANDWIDTH_UNITS: [(&[&str], f64); 10] = [
    (&["", "B"], 1.0),
    (&["kB", "KB"], 1e3),
    (&["MB"], 1e6),
    (&["GB"], 1e9),
    (&["KiB"], 1024.0),
    (&["MiB"], 1024.0 * 1024.0),
    (&["GiB"], 1024.0 * 1024.0 * 1024.0),
    (&["kbit", "Kbit", "kbps", "Kbps"], 1e3 / 8.0),
    (&["Mbit", "mbit", "Mbps"], 1e6 / 8.0),
    (&["Gbit", "gbit", "Gbps"], 1e9 / 8.0),
];

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text)
        .map_err(|_| "expected a time with its unit, such as 30s or 250ms")
}

/// A time that goes into a node's configuration.
pub fn node_wait(text: &str) -> Result<Duration, &'static str> {
    let wait = duration(text)?;
    let fits = wait <= MAX_NODE_WAIT && wait.subsec_nanos() % 1_000_000 == 0;
    fits.then_some(wait)
        .ok_or("expected whole milliseconds, up to an hour")
}

pub fn bytes_per_second(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().trim_end_matches("/s");
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let bytes = || {
        let (_, size) = BANDWIDTH_UNITS
            .iter()
            .find(|(names, _)| names.contains(&unit))?;
        let bytes = (number.trim().parse::<f64>().ok()? * size).round();
        (1.0..1e18).contains(&bytes).then_some(bytes as u64)
    };
    bytes().ok_or("expected a rate a second, such as 100Mbit, 10MB or 512KiB")
}

pub fn amount(text: &str) -> Result<u64, String> {
    let amount = text.parse().ok().filter(|amount| *amount <= MAX_AMOUNT);
    amount.ok_or_else(|| format!("expected a whole number from 0 to {MAX_AMOUNT}"))
}

pub fn allocation(text: &str) -> Result<Allocation, String> {
    let (address, balance) = text.split_once('=').ok_or("expected ADDRESS=AMOUNT")?;
    Ok(Allocation {
        address: (address.parse()).map_err(|error| format!("in the address, {error}"))?,
        balance: amount(balance).map_err(|error| format!("in the amount, {error}"))?,
    })
}
