//! Outside text, made fit for a terminal.

use std::fmt;

use crate::limits::MAX_MESSAGE_CHARS;

/// Spells out the characters that could drive a terminal, break a line or reorder what is read.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let steers = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || steers || matches!(character, '\u{fffe}' | '\u{ffff}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// A node's words, as one short line that is [`printable`].
pub fn excerpt(words: impl fmt::Display) -> String {
    let shown = printable(&words.to_string());
    shown.chars().take(MAX_MESSAGE_CHARS).collect()
}
