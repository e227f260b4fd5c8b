//! Refuses a `PROXIMA_*` variable that is nearly a real one, since it would silently do nothing.
//!
//! Other unknown names are let be. Scripts have their own, and Kubernetes makes some for each Service.

use std::collections::BTreeSet;

use super::{
    ConfigError, CoordinatorConfig, ValidatorConfig, describe_settings,
    source::{Source, VARIABLE_PREFIX, is_of_a_service},
};

/// Words that are easily added to a name.
const LIKELY_ENDINGS: [&str; 3] = ["_FILE", "_LEVEL", "_PATH"];
/// In a name of this length, two slips still leave no doubt of what was meant.
const LONG_NAME_LETTERS: usize = 8;

/// Checks the names of the variables that are set. Their values may be secrets, and are not read.
pub fn refuse_misspelt(names: impl IntoIterator<Item = String>) -> Result<(), ConfigError> {
    let mut real = Source::variables_of(ValidatorConfig::read);
    real.extend(Source::variables_of(CoordinatorConfig::read));
    let without_keys = describe_settings()
        .into_iter()
        .filter(|it| it.key.is_none());
    real.extend(without_keys.map(|it| it.variable));
    let real = real
        .iter()
        .filter_map(|it| it.strip_prefix(VARIABLE_PREFIX));
    let real: BTreeSet<_> = real.collect();
    for name in names {
        let Some(given) = name.strip_prefix(VARIABLE_PREFIX) else {
            continue;
        };
        if real.contains(given) || is_of_a_service(&name) {
            continue;
        }
        let given = given.to_uppercase();
        let near = real.iter().filter(|real| is_near(&given, real));
        if let Some(meant) = near.min_by_key(|real| strsim::osa_distance(&given, real)) {
            let cause =
                format!("there is no such variable; did you mean {VARIABLE_PREFIX}{meant}?");
            return Err(ConfigError::new(name, cause));
        }
    }
    Ok(())
}

fn is_near(given: &str, real: &str) -> bool {
    let slips = if real.len() < LONG_NAME_LETTERS { 1 } else { 2 };
    let ending = given.strip_prefix(real);
    strsim::osa_distance(given, real) <= slips
        || ending.is_some_and(|ending| LIKELY_ENDINGS.contains(&ending))
        || lacks_one_word(given, real)
}

/// Such as the section, or the unit. A single word, such as `URL`, may well be a script's own.
fn lacks_one_word(given: &str, real: &str) -> bool {
    let words: Vec<_> = real.split('_').collect();
    let without = |nth: usize| [&words[..nth], &words[nth + 1..]].concat().join("_");
    given.contains('_') && (0..words.len()).any(|nth| without(nth) == given)
}
