//! Units of time, as a table's header or cells name them.

use std::fmt;

/// A unit in which a table gives times. It displays as its name in the plural.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit {
    name: &'static str,
    nanoseconds: u32,
}

/// The two signs for micro look alike, but are different characters.
const SPELLINGS: [(TimeUnit, &[&str]); 4] = [
    (
        TimeUnit::MICROSECONDS,
        &[
            "microseconds",
            "microsecond",
            "micros",
            "usec",
            "us",
            "\u{b5}s",
            "\u{3bc}s",
        ],
    ),
    (
        TimeUnit::MILLISECONDS,
        &["milliseconds", "millisecond", "millis", "msec", "ms"],
    ),
    (
        TimeUnit::new("nanoseconds", 1),
        &["nanoseconds", "nanosecond", "nanos", "nsec", "ns"],
    ),
    (
        TimeUnit::new("seconds", 1_000_000_000),
        &["seconds", "secs", "sec", "s"],
    ),
];

impl TimeUnit {
    pub const MICROSECONDS: Self = Self::new("microseconds", 1_000);
    pub(crate) const MILLISECONDS: Self = Self::new("milliseconds", 1_000_000);

    const fn new(name: &'static str, nanoseconds: u32) -> Self {
        Self { name, nanoseconds }
    }

    /// Every word for a unit, in lower case, starting with "microseconds".
    pub fn words() -> impl Iterator<Item = &'static str> {
        SPELLINGS
            .iter()
            .flat_map(|(_, words)| words.iter().copied())
    }

    /// The unit that is all of `word`.
    pub fn named(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let found = SPELLINGS.iter().find(|(_, words)| words.contains(&&*word));
        found.map(|(unit, _)| *unit)
    }

    /// The unit that a heading or a remark gives for figures, as `rtt_us` and "Times in seconds" do.
    pub fn mentioned_in(text: &str) -> Option<Self> {
        // "Region(s)" is a plural.
        let text = text.replace(" (s)", " s").replace("(s)", "");
        let is_prose = text.contains(' ');
        let words = text.split(|it: char| it.is_whitespace() || "_()[]/,;:=\"".contains(it));
        let mut follows_number = false;
        words.filter(|word| !word.is_empty()).find_map(|word| {
            // Neither "60 seconds of ping" nor "US regions" gives a unit.
            let is_quantity = std::mem::replace(
                &mut follows_number,
                word.len() < 4 && word.parse::<u32>().is_ok(),
            );
            let word = word.trim_end_matches('.');
            let is_place = is_prose && word == "US";
            Self::named(word).filter(|_| !is_quantity && !is_place)
        })
    }

    /// A cell's number, and the unit after it if there is one.
    pub(crate) fn split_from(cell: &str) -> (&str, Option<Self>) {
        let number = cell.trim_end_matches(char::is_alphabetic);
        match Self::named(&cell[number.len()..]) {
            Some(unit) => (number.trim_end(), Some(unit)),
            None => (cell, None),
        }
    }

    pub(crate) fn nanoseconds(self) -> f64 {
        self.nanoseconds.into()
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name)
    }
}
