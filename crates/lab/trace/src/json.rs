//! JSON Lines, and arrays of objects, one object in memory at a time.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::ReadOptions;
use crate::calls::Marker;
use crate::columns::{Names, Role};
use crate::error::{Problem, SAVE_AS_UTF8, quoted};
use crate::exports::{UNRECOGNISED, recognise};
use crate::input::{BYTE_ORDER_MARK, Input, MAX_ROW_BYTES, Text, row_too_long};
use crate::record::{Dialect, Layout, Record};
use crate::summary::Columns;

const MAX_KEYS: usize = 16_384;
const ROLES: [Role; 3] = [Role::Sender, Role::Recipient, Role::Amount];
const FIX: &str = "give one whole object a line, or one array of objects";

/// Hands every object to `accept`.
pub(crate) fn read(
    input: &mut Input,
    options: ReadOptions,
    mut accept: impl FnMut(Record) -> Result<(), Problem>,
) -> Result<Layout, Problem> {
    let mut objects = Objects::default();
    let mut keys: [Option<String>; 3] = Default::default();
    let mut exports = Vec::new();
    while let Some(text) = objects.next(input)? {
        let here = |problem: Problem| problem.at(text.line);
        let Members(members) =
            serde_json::from_str(&text.text).map_err(|error| malformed(&error, &text))?;
        let names = Names::new(members.iter().map(|(key, _)| key.as_str()));
        // BigQuery leaves out keys whose value is null, so each object is searched afresh.
        let mut cells: [Cow<str>; 3] = Default::default();
        for (slot, role) in ROLES.into_iter().enumerate() {
            let found = match role {
                Role::Amount => names.find_amount(options.unit_amounts),
                _ => names.find(role),
            };
            if let Some(position) = found.map_err(here)? {
                let (key, value) = &members[position];
                keys[slot].get_or_insert_with(|| key.clone());
                cells[slot] = cell(key, value).map_err(here)?;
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
                let (key, value) = &members[position];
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
        })?;
    }
    let mut key = |slot: usize| {
        let missing = || ROLES[slot].missing_from("the keys of any object");
        keys[slot].take().ok_or_else(missing)
    };
    let container = if objects.saw_array {
        "JSON array"
    } else {
        "JSON Lines"
    };
    Ok(Layout {
        format: format!("{}, {container}", exports.join(" and ")),
        columns: Columns {
            from: key(0)?,
            to: key(1)?,
            amount: key(2)?,
        },
        notes: Vec::new(),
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
            "give it a string or a number",
        )
    })
}

fn malformed(error: &serde_json::Error, object: &Text) -> Problem {
    let fix = if object.text.contains(char::REPLACEMENT_CHARACTER) {
        SAVE_AS_UTF8
    } else {
        FIX
    };
    let message = error.to_string();
    // The parser's own position is relative to the object.
    let cause = message.split(" at line ").next().unwrap_or_default();
    let cause = format!("the object that starts here is not valid JSON ({cause})");
    Problem::new(cause, fix).at(object.line)
}

/// Finds where objects start and end, so that an array of any length can be streamed.
#[derive(Default)]
struct Objects {
    inside_array: bool,
    saw_array: bool,
}

impl Objects {
    fn next(&mut self, input: &mut Input) -> Result<Option<Text>, Problem> {
        while let Some(byte) = input.next_byte()? {
            match byte {
                b'{' => return rest_of_object(input).map(Some),
                b'[' if !self.inside_array => (self.inside_array, self.saw_array) = (true, true),
                b']' if self.inside_array => self.inside_array = false,
                b',' | b' ' | b'\t' | b'\n' => {}
                _ if BYTE_ORDER_MARK.contains(&byte) => {}
                _ => {
                    let found = if byte.is_ascii() {
                        quoted(&char::from(byte).to_string())
                    } else {
                        "text".to_owned()
                    };
                    let cause = format!("{found} stands where a JSON object should start");
                    return Err(Problem::new(cause, FIX).at(input.line));
                }
            }
        }
        if self.inside_array {
            let cause = "the JSON array is cut short";
            return Err(Problem::new(cause, "export it again").at(input.line));
        }
        Ok(None)
    }
}

/// Reads to the closing brace, or to where the object is surely broken; the parser says how.
fn rest_of_object(input: &mut Input) -> Result<Text, Problem> {
    let line = input.line;
    let mut bytes = vec![b'{'];
    let (mut depth, mut inside_string, mut escaped) = (1usize, false, false);
    while depth > 0 {
        let Some(byte) = input.next_byte()? else {
            break;
        };
        if bytes.len() == MAX_ROW_BYTES {
            return Err(row_too_long(line));
        }
        if inside_string && byte == b'\n' {
            break;
        }
        bytes.push(byte);
        match byte {
            _ if escaped => escaped = false,
            b'\\' if inside_string => escaped = true,
            b'"' => inside_string = !inside_string,
            b'{' if !inside_string => depth += 1,
            b'}' if !inside_string => depth -= 1,
            _ => {}
        }
    }
    Ok(Text::new(bytes, line))
}

/// An object's members with repeated keys kept, where a map would silently drop one.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            if self.0.len() == MAX_KEYS {
                return Err(A::Error::custom(format!(
                    "over the limit of {MAX_KEYS} keys"
                )));
            }
            self.0.push(member);
        }
        Ok(self)
    }
}
