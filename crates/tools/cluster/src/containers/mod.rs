//! The targets that run nodes in containers: Compose and Kubernetes.

mod assets;
mod compose;
mod database_tls;
mod deployment;
mod kubernetes;

use proxima_ledger::Genesis;
use proxima_service::config::DatabaseUrl;

use crate::{ClusterError, NetworkDir, Settings, Target, database, layout::Layout};
pub(crate) use deployment::Deployment;
use deployment::new_password;

const KUBERNETES_COORDINATORS: u32 = 2;

impl Deployment {
    /// `None` for a target without containers. It writes nothing.
    pub fn plan(
        dir: &NetworkDir,
        target: Target,
        asked: &Settings,
    ) -> Result<Option<Self>, ClusterError> {
        let mut settings = asked.clone();
        let (outputs, tls_folder) = match target {
            Target::Local => return Ok(None),
            Target::Compose => (compose::OUTPUTS.as_slice(), compose::TLS_FOLDER),
            Target::K8s => {
                settings.coordinators.get_or_insert(KUBERNETES_COORDINATORS);
                (kubernetes::OUTPUTS.as_slice(), kubernetes::TLS_FOLDER)
            }
        };
        // Beside a genesis they are what an interrupted attempt left.
        let mut paths = outputs.iter().map(|name| dir.path().join(name));
        if let Some(path) = paths.find(|path| path.exists() && !dir.genesis_file().exists()) {
            return Err(ClusterError::InTheWay(path));
        }
        let location = asked.database_url.as_ref().map(database::locate);
        if location
            .transpose()?
            .is_some_and(|it| it.is_on_this_machine())
        {
            return Err(ClusterError::Settings(
                "a container cannot reach the loopback address or socket in --database-url or \
                 DATABASE_URL; name another host, or leave both out for a bundled Postgres",
            ));
        }
        let carried = (asked.database_url.as_ref()).map(|url| database_tls::carry(url, tls_folder));
        let (url, tls_files) = carried.transpose()?.unzip();
        settings.database_url = url;
        let postgres_password = asked.database_url.is_none().then(new_password);
        if let Some(password) = &postgres_password {
            let url = format!("postgres://proxima:{password}@postgres:5432/proxima");
            settings.database_url = Some(DatabaseUrl::new(url));
        }
        Ok(Some(Self {
            target,
            settings,
            postgres_password,
            tls_files: tls_files.unwrap_or_default(),
        }))
    }

    /// Adds the target's own files to the keys, genesis and configurations in `dir`.
    pub fn write(
        &self,
        dir: &NetworkDir,
        genesis: &Genesis,
        layout: &Layout,
    ) -> Result<(), ClusterError> {
        match self.target {
            Target::Local => Ok(()),
            Target::Compose => compose::write(self, dir, genesis, layout),
            Target::K8s => kubernetes::write(self, dir, genesis),
        }
    }
}
