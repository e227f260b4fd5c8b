//! One JSON object, parsed no deeper than its own keys.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::columns::Names;
use crate::error::{Problem, SAVE_AS_UTF8};
use crate::input::Text;
use crate::options::ColumnChoice;

const MAX_KEYS: usize = 16_384;
pub(super) const GIVE_WHOLE_JSON: &str =
    "give one whole object a line, one array of objects, or an API's whole answer";

/// An object's members with repeated keys kept, where a map would silently drop one.
pub(super) struct Members<'a>(pub Vec<(String, &'a RawValue)>);

impl<'a> Members<'a> {
    /// A chosen name such as `from.hash` adds the member to which it leads.
    pub fn parse(object: &'a Text, choice: &ColumnChoice) -> Result<Self, Problem> {
        let mut members: Self =
            serde_json::from_str(&object.text).map_err(|error| malformed(&error, object))?;
        for path in choice.names.iter().flatten().filter(|it| it.contains('.')) {
            let inner = members.follow(path).map(|value| (path.clone(), value));
            members.0.extend(inner);
        }
        Ok(members)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(key, _)| key.as_str())
    }

    pub fn names<'b>(&'b self, choice: &'b ColumnChoice) -> Names<'b> {
        Names::new(self.keys(), choice)
    }

    fn follow(&self, path: &str) -> Option<&'a RawValue> {
        let mut steps = path.split('.');
        let outer = self.get(steps.next()?)?;
        steps.try_fold(outer, |value, step| {
            serde_json::from_str::<Self>(value.get()).ok()?.get(step)
        })
    }

    fn get(&self, key: &str) -> Option<&'a RawValue> {
        let member = self.0.iter().find(|(its_key, _)| its_key == key);
        member.map(|(_, value)| *value)
    }
}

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

fn malformed(error: &serde_json::Error, object: &Text) -> Problem {
    let fix = if object.text.contains(char::REPLACEMENT_CHARACTER) {
        SAVE_AS_UTF8
    } else {
        GIVE_WHOLE_JSON
    };
    let message = error.to_string();
    // The parser's own position is relative to the object.
    let cause = message.split(" at line ").next().unwrap_or_default();
    let cause = format!("the object that starts here is not valid JSON ({cause})");
    Problem::new(cause, fix).at(object.line)
}
