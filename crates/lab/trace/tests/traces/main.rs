//! Traces are read through the public API alone, from fixtures written here.

mod amounts;
mod answers;
mod chosen_columns;
mod exports;
mod extractors;
mod options;
mod properties;
mod refusals;
mod replay;
mod saved_forms;
mod small_tables;

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use proxima_trace::Trace;

fn read(bytes: impl AsRef<[u8]>) -> Trace {
    Trace::from_reader("t.csv", bytes.as_ref()).unwrap_or_else(|error| panic!("{error}"))
}

/// Each transfer as "sender>recipient amount".
fn transfers(trace: &Trace) -> Vec<String> {
    let name = |id| trace.accounts().get(id).unwrap().name;
    let rows = trace.transfers().map(Result::unwrap);
    rows.map(|row| format!("{}>{} {}", name(row.from), name(row.to), row.amount))
        .collect()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, expected: &str) {
    let message = match Trace::from_reader("t.csv", bytes.as_ref()) {
        Ok(trace) => panic!("wanted {expected:?}, but read {:?}", transfers(&trace)),
        Err(error) => error.to_string(),
    };
    assert!(
        message.contains(expected),
        "wanted {expected:?} in {message:?}"
    );
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// A table with one row for each amount.
fn table(separator: char, amounts: &[&str]) -> String {
    let rows = amounts
        .iter()
        .map(|amount| format!("a{separator}b{separator}\"{amount}\"\n"));
    format!(
        "from{separator}to{separator}amount\n{}",
        rows.collect::<String>()
    )
}
