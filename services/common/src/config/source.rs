//! Takes settings out of a file and variables, one key at a time. Whatever is left is unknown.
//!
//! An error names where a setting came from and what was expected, but never what was found: a
//! password may have been put under the wrong key.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Display,
    net::SocketAddr,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    str::FromStr,
};

use proxima_files::{FileError, read_text};
use toml::{Table, Value};

pub(super) const VARIABLE_PREFIX: &str = "PROXIMA_";
const SECTIONS: [&str; 3] = ["timing", "limits", "link"];

/// A configuration that cannot be used, in one line that names the file or the variable.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct ConfigError {
    place: String,
    cause: String,
}

impl ConfigError {
    pub fn new(place: impl Display, cause: impl Display) -> Self {
        Self {
            place: place.to_string(),
            cause: cause.to_string(),
        }
    }
}

impl From<FileError> for ConfigError {
    fn from(error: FileError) -> Self {
        Self::new(error.path.display(), error.cause)
    }
}

pub(super) fn process_variables() -> Result<Vec<(String, String)>, ConfigError> {
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value)))
        .filter(|(name, _)| name.starts_with(VARIABLE_PREFIX))
        .map(|(name, value)| match value.into_string() {
            Ok(value) => Ok((name, value)),
            Err(_) => Err(ConfigError::new(name, "it is not UTF-8 text")),
        })
        .collect()
}

/// Reads a setting that holds for one start, and so has a variable but no place in a file.
pub fn variable_only<T>(
    key: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, ConfigError> {
    let mut variables = process_variables()?;
    variables.retain(|(name, _)| *name == variable_name(key));
    Source::read_whole(None, variables, |source| source.parsed(key, parse))
}

/// Whether Kubernetes would set this for a Service whose name starts with `proxima`.
pub(super) fn is_of_a_service(variable: &str) -> bool {
    variable.ends_with("_SERVICE_HOST") || variable.split('_').any(|word| word == "PORT")
}

pub(super) fn variable_name(key: &str) -> String {
    format!("{VARIABLE_PREFIX}{}", key.replace('.', "_").to_uppercase())
}

/// One setting, with the name under which an error reports it.
pub(super) struct Setting {
    pub value: Value,
    pub place: String,
}

#[derive(Default)]
pub(super) struct Source {
    file: Option<PathBuf>,
    /// By dotted key.
    in_file: BTreeMap<String, Value>,
    variables: BTreeMap<String, String>,
    /// The first required key that was absent. It is reported after unknown keys, one of which is
    /// likely its misspelling.
    missing: Option<&'static str>,
    /// The variable of every key that has been asked for.
    asked: BTreeSet<String>,
}

impl Source {
    pub fn new(file: Option<&Path>, variables: Vec<(String, String)>) -> Result<Self, ConfigError> {
        Ok(Self {
            file: file.map(Path::to_owned),
            in_file: file.map(read_keys).transpose()?.unwrap_or_default(),
            // Compose and Helm render an absent value as an empty variable.
            variables: (variables
                .into_iter()
                .filter(|(_, value)| !value.trim().is_empty()))
            .collect(),
            missing: None,
            asked: BTreeSet::new(),
        })
    }

    /// The variables that `read` knows.
    pub fn variables_of<T>(
        read: impl FnOnce(&mut Source) -> Result<T, ConfigError>,
    ) -> BTreeSet<String> {
        let mut source = Self::default();
        // With nothing given, there is nothing to refuse before `finish`.
        let _ = read(&mut source);
        source.asked
    }

    /// Lets `read` take the keys that it knows, and refuses any other.
    pub fn read_whole<T>(
        file: Option<&Path>,
        variables: Vec<(String, String)>,
        read: impl FnOnce(&mut Source) -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        let mut source = Self::new(file, variables)?;
        let config = read(&mut source)?;
        source.finish().map(|()| config)
    }

    fn finish(self) -> Result<(), ConfigError> {
        if let Some(key) = self.in_file.keys().next() {
            return Err(ConfigError::new(
                self.file_name(),
                format!("unknown key {key:?}"),
            ));
        }
        // Any other name may be meant for another command.
        let prefixes = SECTIONS.map(|section| variable_name(section) + "_");
        let mut names = self.variables.keys().filter(|name| !is_of_a_service(name));
        if let Some(name) =
            names.find(|name| prefixes.iter().any(|prefix| name.starts_with(prefix)))
        {
            return Err(ConfigError::new(name, "there is no such setting"));
        }
        match self.missing {
            None => Ok(()),
            Some(key) => Err(ConfigError::new(
                self.file_name(),
                format!(
                    "{key} is missing; set it in a --config file or in {}",
                    variable_name(key)
                ),
            )),
        }
    }

    pub fn file_name(&self) -> String {
        (self.file.as_ref()).map_or("the configuration".into(), |file| {
            file.display().to_string()
        })
    }

    pub fn has_variable(&self, key: &str) -> bool {
        self.variables.contains_key(&variable_name(key))
    }

    /// Lets variables for other keys stand in for this one.
    pub fn forget_in_file(&mut self, key: &str) {
        self.in_file.remove(key);
    }

    /// A variable's value is always a string.
    pub fn take(&mut self, key: &str) -> Option<Setting> {
        self.asked.insert(variable_name(key));
        let in_file = self.in_file.remove(key);
        Some(match self.variables.remove_entry(&variable_name(key)) {
            Some((place, text)) => Setting {
                value: Value::String(text.trim().to_owned()),
                place,
            },
            None => Setting {
                value: in_file?,
                place: format!("{}: {key}", self.file_name()),
            },
        })
    }

    /// The default that stands for an absent value never leaves [`Source::read_whole`].
    pub fn required<T: Default>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&mut Self, &str) -> Result<Option<T>, ConfigError>,
    ) -> Result<T, ConfigError> {
        Ok(read(self, key)?.unwrap_or_else(|| {
            self.missing.get_or_insert(key);
            T::default()
        }))
    }

    /// Reads a scalar from its text, so that a file and a variable accept the same.
    pub fn parsed<T>(
        &mut self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        let Some(Setting { value, place }) = self.take(key) else {
            return Ok(None);
        };
        let parsed = match value {
            Value::String(text) => parse(&text),
            Value::Array(_) | Value::Table(_) => Err("expected a single value".into()),
            scalar => parse(&scalar.to_string()),
        };
        parsed
            .map(Some)
            .map_err(|cause| ConfigError::new(place, cause))
    }

    pub fn number<T: FromStr + PartialOrd + Display>(
        &mut self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ConfigError> {
        self.parsed(key, |text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| {
                format!(
                    "expected a whole number from {} to {}",
                    range.start(),
                    range.end()
                )
            })
        })
    }

    pub fn switch(&mut self, key: &str) -> Result<bool, ConfigError> {
        let switch = self.parsed(key, |text| match text.to_lowercase().as_str() {
            "1" | "true" => Ok(true),
            "0" | "false" => Ok(false),
            _ => Err("expected true, false, 1 or 0".into()),
        });
        Ok(switch?.unwrap_or_default())
    }

    pub fn socket_address(&mut self, key: &str, default: &str) -> Result<SocketAddr, ConfigError> {
        let parse = |text: &str| {
            (text.parse())
                .map_err(|_| format!("expected an IP address and a port, such as {default}"))
        };
        match self.parsed(key, parse)? {
            Some(address) => Ok(address),
            None => parse(default).map_err(|cause| ConfigError::new(key, cause)),
        }
    }

    pub fn path(&mut self, key: &str) -> Result<Option<PathBuf>, ConfigError> {
        let is_from_variable = self.has_variable(key);
        let path = self.parsed(key, |text| {
            // Later errors print the path, which would show a URL's password.
            if text.is_empty() || text.contains("://") {
                Err("expected the path of a file".into())
            } else {
                Ok(PathBuf::from(text))
            }
        })?;
        Ok(path.map(|path| {
            if is_from_variable {
                path
            } else {
                self.beside_file(&path)
            }
        }))
    }

    pub fn beside_file(&self, path: &Path) -> PathBuf {
        let directory = self.file.as_deref().and_then(Path::parent);
        directory.unwrap_or(Path::new("")).join(path)
    }
}

fn read_keys(file: &Path) -> Result<BTreeMap<String, Value>, ConfigError> {
    let text = read_text(file)?;
    // The error's own Display quotes the line, which may hold a password.
    let table: Table = toml::from_str(&text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = 1 + text
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count();
        let cause = format!(
            "line {line} is not TOML: {}",
            error.message().replace('\n', ", ")
        );
        ConfigError::new(file.display(), cause)
    })?;
    let mut keys = BTreeMap::new();
    for (key, value) in table {
        match value {
            Value::Table(section) if SECTIONS.contains(&key.as_str()) => {
                keys.extend(
                    section
                        .into_iter()
                        .map(|(name, value)| (format!("{key}.{name}"), value)),
                );
            }
            value => drop(keys.insert(key, value)),
        }
    }
    Ok(keys)
}
