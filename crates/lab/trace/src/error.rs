//! One-line errors: where, what, and what to do about it.

/// Values are cut to this many characters in messages; a 256-bit number still fits.
const MAX_QUOTED_CHARS: usize = 80;

pub(crate) const SAVE_AS_UTF8: &str = "save the file as UTF-8 (\"CSV UTF-8\" in Excel)";

/// Why a trace or a table was refused. It displays as one line with no control characters.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {}; {}", escape_controls(.name), .problem.place(), escape_controls(&.problem.cause), .problem.fix)]
pub struct TraceError {
    name: String,
    problem: Problem,
}

impl TraceError {
    /// The line of the decoded text, counted from 1, if the fault lies in one.
    pub fn line(&self) -> Option<u64> {
        self.problem.line
    }
}

/// An error that does not know its file yet.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    line: Option<u64>,
    cause: String,
    fix: String,
}

impl Problem {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            line: None,
            cause: cause.into(),
            fix: fix.into(),
        }
    }

    /// Sets the line, unless a more exact one is known already.
    pub fn at(mut self, line: u64) -> Self {
        self.line.get_or_insert(line);
        self
    }

    pub fn in_source(mut self, name: &str) -> TraceError {
        // Whatever else is wrong with the quoted text, its encoding may be the reason.
        if self.cause.contains(char::REPLACEMENT_CHARACTER) && self.fix != SAVE_AS_UTF8 {
            self.fix = format!("{SAVE_AS_UTF8}, or else {}", self.fix);
        }
        TraceError {
            name: name.to_owned(),
            problem: self,
        }
    }

    fn place(&self) -> String {
        self.line
            .map_or_else(String::new, |line| format!(", line {line}"))
    }
}

/// Escapes whatever could break a line, drive a terminal or hide from the reader.
pub(crate) fn escape_controls(text: &str) -> String {
    let mut tamed = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' => tamed.push(character),
            _ => tamed.extend(character.escape_debug()),
        }
    }
    tamed
}

/// A value from the file, shortened and in quotes.
pub(crate) fn quoted(value: &str) -> String {
    match value.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("\"{}...\" ({} bytes)", &value[..end], value.len()),
        None => format!("\"{value}\""),
    }
}
