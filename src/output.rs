//! Results go to standard output, and all else to standard error. Neither panics when closed.

use std::{
    cell::RefCell,
    collections::BTreeSet,
    fmt::Display,
    io::{self, Write},
};

use anyhow::{Result, anyhow};
use serde::Serialize;

/// Standard output. Printing uses it up, so no command can print two JSON values.
pub struct Output {
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    /// Prints `value` under `--json`, and otherwise `text`.
    pub fn print(self, value: &impl Serialize, text: impl Display) -> Result<()> {
        let text = if self.json {
            serde_json::to_string_pretty(value)?
        } else {
            text.to_string()
        };
        let mut stdout = io::stdout().lock();
        match writeln!(stdout, "{}", text.trim_end()).and_then(|()| stdout.flush()) {
            // A reader such as `head` has all that it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.map_err(|error| anyhow!("cannot write to standard output: {error}")),
        }
    }
}

/// One line for the person watching.
pub fn note(text: impl Display) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A [`note`] that each point of a sweep could give again.
pub fn note_once(text: impl Display) {
    thread_local!(static GIVEN: RefCell<BTreeSet<String>> = RefCell::default());
    if GIVEN.with_borrow_mut(|given| given.insert(text.to_string())) {
        note(text);
    }
}

/// Quotes a word for a shell if it needs that, so that a suggested command can be pasted.
pub fn shell_word(word: impl Display) -> String {
    let word = word.to_string();
    let is_plain = |it: char| it.is_alphanumeric() || "/._-+:,=".contains(it);
    if !word.is_empty() && word.chars().all(is_plain) {
        word
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
