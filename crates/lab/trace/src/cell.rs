//! What the text of one cell says, in any kind of table.

/// How Python, pandas, R, Go, JavaScript, databases and people write an absent value. "Nan"
/// and "Nil" stay names.
const ABSENT: [&str; 22] = [
    "",
    "None",
    "null",
    "NULL",
    "NaN",
    "nan",
    "N/A",
    "\\N",
    "NA",
    "<NA>",
    "nil",
    "<nil>",
    "<null>",
    "(null)",
    "[NULL]",
    "undefined",
    "n/a",
    "-",
    "--",
    "–",
    "—",
    "?",
];

/// Strips white space, also the invisible kinds that come along with text copied from a web page.
pub(crate) fn trim(cell: &str) -> &str {
    cell.trim_matches(|it: char| {
        it.is_whitespace() || matches!(it, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}')
    })
}

/// The digits of a hex address. Without a prefix only the usual lengths count, so that "Ada" and
/// "Abe" stay names.
pub(crate) fn hex_digits(name: &str) -> Option<&str> {
    let digits = ["0x", "0X", "\\x"]
        .iter()
        .find_map(|prefix| name.strip_prefix(prefix))
        .or_else(|| matches!(name.len(), 40 | 64).then_some(name))?;
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(digits)
}

pub(crate) fn is_absent(cell: &str) -> bool {
    ABSENT.contains(&trim(cell))
}

pub(crate) fn starts_like_number(cell: &str) -> bool {
    let digits = trim(cell).trim_start_matches(['-', '+', '.']);
    digits.starts_with(|it: char| it.is_ascii_digit())
}
