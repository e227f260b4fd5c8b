//! What an API says in place of rows.

use serde_json::Value;

use crate::error::Problem;
use crate::input::Text;

const MAX_ANSWER_BYTES: usize = 64 << 10;
const MAX_SHOWN_CHARS: usize = 400;
/// Etherscan's reason is its `result`.
const KEYS: [&str; 9] = [
    "error",
    "errors",
    "message",
    "msg",
    "error_message",
    "errorMessage",
    "error_description",
    "detail",
    "result",
];

/// The error for an answer that holds no rows, if the answer has words of its own.
pub(super) fn complaint(answer: &Text) -> Option<Problem> {
    let text = Some(&answer.text).filter(|text| text.len() <= MAX_ANSWER_BYTES)?;
    let words = words_of(&serde_json::from_str(text).ok()?)?;
    let words: String = words.chars().take(MAX_SHOWN_CHARS).collect();
    let cause = format!("this answer holds no transfers, and says \"{words}\"");
    Some(Problem::new(cause, "mend the request, and fetch it again").at(answer.line))
}

fn words_of(value: &Value) -> Option<String> {
    let words = match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => words_of(items.first()?)?,
        Value::Object(members) => {
            let parts = KEYS.iter().filter_map(|key| {
                let mut members = members.iter();
                words_of(members.find(|(its, _)| its.eq_ignore_ascii_case(key))?.1)
            });
            Vec::from_iter(parts).join(": ")
        }
        _ => return None,
    };
    Some(words).filter(|words| !words.is_empty())
}
