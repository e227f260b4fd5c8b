//! Connects to a running network, and checks that it is the expected one.

use std::sync::Arc;

use proxima_client::{Client, Cluster};
use proxima_files::FileError;
use proxima_ledger::Chain;

use crate::{ClusterError, NetworkDir, ValidatorApi};

/// A gateway, and the chain that it should serve.
#[derive(Clone, Debug)]
pub struct Connection {
    pub gateway: Client,
    pub chain: Arc<Chain>,
    /// The validators that are reached without the gateway: all, or none.
    direct: Vec<ValidatorApi>,
}

impl Connection {
    /// The network in `dir`, at its own gateway or at `url`. The gateway may be down, but if it
    /// answers for another network, as it may once ports have changed hands, that is an error.
    pub async fn to_dir(dir: &NetworkDir, url: Option<&str>) -> Result<Self, ClusterError> {
        Self::to_dir_through(dir, url.map(Client::new).transpose()?).await
    }

    /// [`Connection::to_dir`], with a client that is set up already in place of a URL.
    pub async fn to_dir_through(
        dir: &NetworkDir,
        gateway: Option<Client>,
    ) -> Result<Self, ClusterError> {
        let (gateway, direct) = match gateway {
            Some(gateway) => (gateway, Vec::new()),
            None => {
                let manifest = dir.manifest()?;
                (Client::new(&manifest.gateway)?, manifest.validators)
            }
        };
        let chain = dir.chain()?;
        if (gateway.network().await).is_ok_and(|network| network.chain_id != chain.id()) {
            return Err(ClusterError::OtherNetwork {
                url: gateway.url().to_owned(),
                dir: dir.path().to_owned(),
            });
        }
        Ok(Self {
            gateway,
            chain,
            direct,
        })
    }

    /// Whatever network `gateway` serves. Genesis is then the gateway's word.
    pub async fn to_gateway(gateway: Client) -> Result<Self, ClusterError> {
        let chain = Chain::new(gateway.genesis().await?).map_err(|error| FileError {
            path: format!("{}/v1/genesis", gateway.url()).into(),
            cause: error.to_string(),
        })?;
        Ok(Self {
            gateway,
            chain,
            direct: Vec::new(),
        })
    }

    /// Every node: validators at their own URLs where those are known, so that the gateway need
    /// be neither alive nor honest, and otherwise through the gateway.
    pub async fn cluster(&self) -> Result<Cluster, ClusterError> {
        if self.direct.is_empty() {
            return Ok(Cluster::discover(self.gateway.clone()).await?);
        }
        let urls_of = |shard| {
            let members = self.direct.iter().filter(|it| it.shard == shard);
            members.map(|it| it.api.clone()).collect()
        };
        let validators: Vec<Vec<String>> = self.chain.shards().map(urls_of).collect();
        let mut cluster = Cluster::direct(self.gateway.url(), &validators, &[])?;
        cluster.gateway = self.gateway.clone();
        cluster.coordinators =
            (self.gateway.coordinators().await).unwrap_or_else(|_| vec![self.gateway.node()]);
        Ok(cluster)
    }
}
