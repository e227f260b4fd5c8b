//! Where the validators are. Genesis holds no addresses, so that a network can move.

use proxima_ledger::{ShardId, ValidatorIndex};
use serde::{Deserialize, Serialize};
use toml::Value;
use url::Url;

use super::{ConfigError, Source, source::Setting};

/// Where one validator is reached.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ValidatorAddress {
    pub shard: ShardId,
    pub index: ValidatorIndex,
    /// `host:port` of its peer listener.
    pub peer: String,
    /// The base URL of its API, such as `http://10.0.0.5:8080`.
    pub api: String,
}

/// The validators' addresses: a list, and templates for whoever the list leaves out. In a
/// template, `{shard}` and `{index}` stand for the validator's numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Addresses {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer_template: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_template: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub validators: Vec<ValidatorAddress>,
}

impl Addresses {
    pub fn listed(validators: Vec<ValidatorAddress>) -> Self {
        Self {
            validators,
            ..Self::default()
        }
    }

    /// `host:port` of a validator's peer listener.
    pub fn peer(&self, shard: ShardId, index: ValidatorIndex) -> Result<String, ConfigError> {
        let listed = self.entry(shard, index).map(|entry| &entry.peer);
        resolve(
            listed.or(self.peer_template.as_ref()),
            "peer_template",
            shard,
            index,
        )
    }

    /// The base URL of a validator's API.
    pub fn api(&self, shard: ShardId, index: ValidatorIndex) -> Result<String, ConfigError> {
        let listed = self.entry(shard, index).map(|entry| &entry.api);
        resolve(
            listed.or(self.api_template.as_ref()),
            "api_template",
            shard,
            index,
        )
    }

    fn entry(&self, shard: ShardId, index: ValidatorIndex) -> Option<&ValidatorAddress> {
        (self.validators.iter()).find(|entry| (entry.shard, entry.index) == (shard, index))
    }

    pub(super) fn read(source: &mut Source) -> Result<Self, ConfigError> {
        let mut template = |key, check: fn(&str) -> Result<String, String>| {
            source.parsed(key, |text| {
                check(&fill(text, ShardId(0), ValidatorIndex(0)))?;
                Ok(text.trim_end_matches('/').to_owned())
            })
        };
        let peer_template = template("peer_template", peer_address)?;
        let api_template = template("api_template", api_url)?;
        let validators = match source.take("validators") {
            None => Vec::new(),
            Some(Setting { value, place }) => {
                list(value).map_err(|cause| ConfigError::new(place, cause))?
            }
        };
        Ok(Self {
            peer_template,
            api_template,
            validators,
        })
    }
}

fn fill(template: &str, shard: ShardId, index: ValidatorIndex) -> String {
    template
        .replace("{shard}", &shard.to_string())
        .replace("{index}", &index.to_string())
}

fn resolve(
    address: Option<&String>,
    template_key: &str,
    shard: ShardId,
    index: ValidatorIndex,
) -> Result<String, ConfigError> {
    address.map(|address| fill(address, shard, index)).ok_or_else(|| {
        let cause = format!(
            "validator {index} of shard {shard} has no address; add it to validators, or set {template_key}"
        );
        ConfigError::new("the configuration", cause)
    })
}

/// Reads an array of tables, or a variable that holds the same as JSON.
fn list(value: Value) -> Result<Vec<ValidatorAddress>, String> {
    let value = match value {
        Value::String(json) => serde_json::from_str(&json).map_err(|_| "expected a JSON array")?,
        value => value,
    };
    let Value::Array(entries) = value else {
        return Err("expected an array".into());
    };
    let mut list: Vec<ValidatorAddress> = Vec::new();
    for (position, entry) in (1..).zip(entries) {
        let refuse = |cause: &str| format!("entry {position}: {cause}");
        let mut entry: ValidatorAddress = (entry.try_into()).map_err(|_| {
            refuse(
                "expected the numbers shard and index, the strings peer and api, and nothing else",
            )
        })?;
        entry.peer = peer_address(&entry.peer).map_err(|cause| refuse(&cause))?;
        entry.api = api_url(&entry.api).map_err(|cause| refuse(&cause))?;
        if list
            .iter()
            .any(|other| (other.shard, other.index) == (entry.shard, entry.index))
        {
            return Err(refuse("an earlier entry has the same shard and index"));
        }
        list.push(entry);
    }
    Ok(list)
}

fn peer_address(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port)) if url::Host::parse(host).is_ok() && port.parse::<u16>().is_ok() => {
            Ok(text.to_owned())
        }
        _ => Err("expected a peer address as host:port".into()),
    }
}

/// Gives the URL without a final slash, ready for a route to be appended.
pub(super) fn api_url(text: &str) -> Result<String, String> {
    let is_plain = |url: Url| {
        url.scheme() == "http"
            && url.username().is_empty()
            && [url.password(), url.query(), url.fragment()] == [None; 3]
    };
    if Url::parse(text).is_ok_and(is_plain) {
        Ok(text.trim_end_matches('/').to_owned())
    } else {
        Err("expected an API URL as http://host:port".into())
    }
}
