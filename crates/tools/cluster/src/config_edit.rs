//! Changes single values in a node's configuration file, and leaves the rest of its text as it is.

use std::{fs, io, os::unix::fs::PermissionsExt, path::Path};

use proxima_files::{read_text, replace};
use proxima_service::config::ValidatorAddress;
use toml_edit::{DocumentMut, Item, TableLike, Value};

use crate::ClusterError;

pub(crate) struct ConfigEdit(DocumentMut);

impl ConfigEdit {
    /// The file is written only if `edit` changes it. It keeps its mode, and a link stays a link.
    pub fn apply(file: &Path, edit: impl FnOnce(&mut Self)) -> Result<(), ClusterError> {
        let before = read_text(file)?;
        // The parser's own message would quote a line, which may hold a password.
        let not_toml = |_| ClusterError::io("read", file)(io::Error::other("it is not TOML"));
        let mut document = Self(before.parse().map_err(not_toml)?);
        let unedited = document.0.to_string();
        edit(&mut document);
        let after = document.0.to_string();
        if after == unedited {
            return Ok(());
        }
        let write = || {
            let target = file.canonicalize()?;
            let mode = fs::metadata(&target)?.permissions().mode();
            replace(&target, &after, mode & 0o777)
        };
        write().map_err(ClusterError::io("write", file))
    }

    /// Sets or removes a key outside any section.
    pub fn set(&mut self, key: &str, text: Option<&str>) {
        match text {
            Some(text) => set_in(self.0.as_table_mut(), key, text),
            None => drop(self.0.remove(key)),
        }
    }

    /// Changes a validator's listed addresses, each only if it is still the `earlier` one.
    pub fn readdress(&mut self, earlier: &ValidatorAddress, now: &ValidatorAddress) {
        let entries: Vec<&mut dyn TableLike> = match self.0.get_mut("validators") {
            Some(Item::ArrayOfTables(tables)) => tables.iter_mut().map(|it| it as _).collect(),
            Some(Item::Value(Value::Array(values))) => (values.iter_mut())
                .filter_map(|it| Some(it.as_inline_table_mut()? as _))
                .collect(),
            _ => return,
        };
        let seat = [i64::from(now.shard.0), i64::from(now.index.0)].map(Some);
        for entry in entries {
            if ["shard", "index"].map(|key| entry.get(key)?.as_integer()) != seat {
                continue;
            }
            let changes = [
                ("peer", &earlier.peer, &now.peer),
                ("api", &earlier.api, &now.api),
            ];
            for (key, earlier, now) in changes {
                if entry.get(key).and_then(Item::as_str) == Some(earlier) {
                    set_in(entry, key, now);
                }
            }
        }
    }
}

fn set_in(table: &mut dyn TableLike, key: &str, text: &str) {
    let mut value = text.parse::<i64>().map_or(Value::from(text), Value::from);
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(held) if held.as_str() == Some(text) => {}
        Some(held) => {
            *value.decor_mut() = held.decor().clone();
            *held = value;
        }
        None => drop(table.insert(key, Item::Value(value))),
    }
}
