//! JSON Lines, arrays of objects and the answers of APIs, one row in memory at a time.

mod complaint;
mod members;
mod scanner;
mod search;

use std::borrow::Cow;

use serde_json::value::RawValue;

use crate::calls::Marker;
use crate::columns::Role;
use crate::error::{Problem, quoted};
use crate::exports::{UNRECOGNISED, recognise};
use crate::input::{Input, Text};
use crate::options::ReadOptions;
use crate::record::{Dialect, Layout, Record};
use crate::summary::Columns;
use members::Members;

/// Hands every row to `accept`.
pub(crate) fn read(
    input: &mut Input,
    options: &ReadOptions,
    mut accept: impl FnMut(Record) -> Result<(), Problem>,
) -> Result<Layout, Problem> {
    let mut keys: [Option<String>; 3] = Default::default();
    // For each role that no row has had so far, what to say if none ever has.
    let mut lacks: [Option<Problem>; 3] = Default::default();
    let mut exports = Vec::new();
    let (container, note) = search::for_each_row(input, &options.columns, &mut |text: &Text| {
        let here = |problem: Problem| problem.at(text.line);
        let members = Members::parse(text, &options.columns)?;
        let names = members.names(&options.columns);
        // BigQuery leaves out keys whose value is null, so each object is searched afresh.
        let mut cells: [Cow<str>; 3] = Default::default();
        for (slot, role) in Role::NEEDED.into_iter().enumerate() {
            let found = match role {
                Role::Amount => names.find_amount(options.unit_amounts),
                _ => names.find(role),
            };
            if let Some(position) = found.map_err(here)? {
                let (key, value) = &members.0[position];
                keys[slot].get_or_insert_with(|| key.clone());
                cells[slot] = cell(key, value).map_err(here)?;
            } else if keys[slot].is_none() && lacks[slot].is_none() && !members.0.is_empty() {
                lacks[slot] = Some(here(names.lack("the keys")));
            }
        }
        let [from, to, amount] = &cells;
        let export = recognise(&names).unwrap_or(UNRECOGNISED);
        if !from.is_empty() && !to.is_empty() && !exports.contains(&export) {
            exports.push(export);
        }
        let markers = options.plain_only.then(|| Marker::among(&names));
        let verdicts = markers
            .into_iter()
            .flatten()
            .filter_map(|(position, marker)| {
                let (key, value) = &members.0[position];
                marker.judge(&cell(key, value).unwrap_or(value.get().into()))
            });
        accept(Record {
            line: text.line,
            from,
            to,
            amount,
            amount_out: None,
            dialect: Dialect::Points,
            verdict: verdicts.max(),
        })
        .map_err(|problem| match &keys[2] {
            Some(_) => problem,
            None => here(names.lack("the keys")),
        })
    })?;
    let mut key = |slot: usize| {
        let lack = || lacks[slot].take().expect("a row has been read");
        keys[slot].take().ok_or_else(lack)
    };
    Ok(Layout {
        format: format!("{}, {container}", exports.join(" and ")),
        columns: Columns {
            from: key(0)?,
            to: key(1)?,
            amount: key(2)?,
        },
        notes: Vec::from_iter(note),
    })
}

/// A value as a table would hold it. Numbers keep their digits, which a float would not.
fn cell<'a>(key: &str, value: &'a RawValue) -> Result<Cow<'a, str>, Problem> {
    let raw = value.get();
    let text = match raw.as_bytes() {
        b"null" => Some("".into()),
        [b'-' | b'0'..=b'9', ..] => Some(raw.into()),
        _ => serde_json::from_str::<String>(raw).ok().map(Cow::from),
    };
    text.ok_or_else(|| {
        Problem::new(
            format!("{} holds {}", quoted(key), quoted(raw)),
            "give it a string or a number, or choose a key within it, as in --columns from=from.hash",
        )
    })
}
