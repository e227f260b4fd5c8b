//! The flags for a gateway that stands behind a proxy.

use std::{env, path::PathBuf};

use clap::Args;
use proxima_client::{Access, Client};
use proxima_cluster::ClusterError;
use proxima_files::{FileError, read_text};
use proxima_service::config::ConfigError;

use crate::output::note;

const TOKEN_VARIABLE: &str = "PROXIMA_TOKEN";
const CA_VARIABLE: &str = "PROXIMA_CA_FILE";

/// No flag takes the token itself, because other users can read a command line.
#[derive(Args)]
pub struct AccessFlags {
    /// For an https:// --url, trust only this CA, in PEM [default: PROXIMA_CA_FILE, or the system's]
    #[arg(long, value_name = "FILE", global = true)]
    ca_file: Option<PathBuf>,
    /// Send this file's bearer token to --url [default: the one in PROXIMA_TOKEN, or none]
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
}

impl AccessFlags {
    fn access(&self) -> Result<Access, ClusterError> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        let mut access = Access::default();
        if let Some(file) = (self.ca_file.clone()).or(variable(CA_VARIABLE).map(PathBuf::from)) {
            access = access.with_ca_file(&file)?;
        }
        Ok(match (&self.token_file, variable(TOKEN_VARIABLE)) {
            (Some(file), _) => (access.with_token(&read_text(file)?))
                .map_err(|cause| FileError::new(file, cause))?,
            (None, Some(token)) => (access.with_token(&token.to_string_lossy()))
                .map_err(|cause| ConfigError::new(TOKEN_VARIABLE, cause))?,
            (None, None) => access,
        })
    }

    /// Connects to nothing yet.
    pub fn client(&self, url: &str) -> Result<Client, ClusterError> {
        let client = Client::with_access(url, &self.access()?)?;
        if client.exposes_secret() {
            let url = client.url();
            note(format_args!(
                "warning: the password or token goes to {url} unencrypted; use https://"
            ));
        }
        Ok(client)
    }
}
