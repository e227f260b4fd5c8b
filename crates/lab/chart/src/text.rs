//! Text and numbers, made fit to show.

use proxima_api::printable;

/// Makes text safe within an HTML or SVG element, or a quoted attribute.
pub fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// A count with commas between its thousands.
pub fn grouped(count: u64) -> String {
    match count {
        0..1_000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1_000), count % 1_000),
    }
}

/// A measurement: whole from 100 up, and to three significant digits below.
pub fn figure(value: f64) -> String {
    if !value.is_finite() {
        return value.to_string();
    }
    if value < 0.0 {
        return format!("-{}", figure(-value));
    }
    if value >= 100.0 || value == 0.0 {
        return grouped(value.round() as u64);
    }
    if value < 1e-4 {
        return format!("{value:.1e}").replace(".0e", "e");
    }
    let decimals = (2.0 - value.log10().floor()) as usize;
    let digits = format!("{value:.decimals$}");
    let digits = digits.trim_end_matches('0').trim_end_matches('.');
    digits.to_owned()
}

/// A size in B or KiB, or in MiB from 100,000 KiB, so that neighbours mostly share a unit.
pub fn bytes(count: u64) -> String {
    let kibibytes = count as f64 / 1024.0;
    match count {
        0..1_024 => format!("{count} B"),
        1_024..102_400_000 => format!("{} KiB", figure(kibibytes)),
        _ => format!("{} MiB", figure(kibibytes / 1024.0)),
    }
}
