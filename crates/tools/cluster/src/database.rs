//! A network's Postgres URL. It is kept in one private file, which every node's configuration
//! names.

use proxima_service::config::DatabaseUrl;
use proxima_store::Location;

use crate::{ClusterError, NetworkDir, Storage, error::Mismatch, files};

/// Parses the URL, and connects to nothing.
pub(crate) fn locate(url: &DatabaseUrl) -> Result<Location, ClusterError> {
    Ok(Location::postgres(url.reveal())?)
}

/// Connects to the server. Nodes wait out an outage in silence, so a URL that does not work is
/// caught here.
pub(crate) async fn check_server(url: &DatabaseUrl) -> Result<(), ClusterError> {
    Ok(proxima_store::check(&locate(url)?).await?)
}

/// Checks that the server has two connections left for each node, one to write and one to read.
/// Nodes would wait for them in silence.
pub(crate) async fn check_room(url: &DatabaseUrl, nodes: u64) -> Result<(), ClusterError> {
    Ok(proxima_store::check_connections(&locate(url)?, 2 * nodes).await?)
}

/// Saves the URL of a new network, over any that an interrupted attempt left.
pub(crate) fn save_first(dir: &NetworkDir, url: &DatabaseUrl) -> Result<(), ClusterError> {
    if saved(dir).is_ok_and(|left| is_same_database(&left, url)) {
        return save(dir, &replacement(dir, url)?);
    }
    save(dir, url)
}

fn is_same_database(one: &DatabaseUrl, other: &DatabaseUrl) -> bool {
    let [one, other] = [one, other].map(|url| locate(url).ok().map(|it| it.to_string()));
    one == other
}

/// `given`, with the saved URL's TLS settings wherever it has none of its own.
fn replacement(dir: &NetworkDir, given: &DatabaseUrl) -> Result<DatabaseUrl, ClusterError> {
    let merged = proxima_store::with_tls_of(saved(dir)?.reveal(), given.reveal())?;
    merged.map(DatabaseUrl::new).ok_or(ClusterError::Settings(
        "--database-url or DATABASE_URL asks for weaker TLS than this network has; leave out its \
         sslmode and sslrootcert, or to weaken it on purpose, edit keys/database.url in the \
         network's directory",
    ))
}

fn save(dir: &NetworkDir, url: &DatabaseUrl) -> Result<(), ClusterError> {
    files::write_private(&dir.database_url_file(), &format!("{}\n", url.reveal()))
}

/// Whether `url` names another database than the network's. There it would start again from
/// genesis, with its old keys.
pub(crate) fn mismatch(
    dir: &NetworkDir,
    storage: Storage,
    url: &DatabaseUrl,
) -> Result<Option<Mismatch>, ClusterError> {
    let held = match storage {
        Storage::Embedded => storage.to_string(),
        Storage::Postgres => locate(&saved(dir)?)?.to_string(),
    };
    let asked = locate(url)?.to_string();
    Ok((held != asked).then(|| Mismatch {
        held: format!("its data in {held}"),
        asked: format!("--database-url or DATABASE_URL ({asked})"),
    }))
}

/// Checks the server of an existing network. A `given` URL that works replaces the saved one,
/// which is how a password changes. Not even the check goes over weaker TLS.
pub(crate) async fn resume(
    dir: &NetworkDir,
    storage: Storage,
    given: Option<&DatabaseUrl>,
) -> Result<(), ClusterError> {
    match (storage, given) {
        (Storage::Embedded, _) => Ok(()),
        (Storage::Postgres, None) => check_server(&saved(dir)?).await,
        (Storage::Postgres, Some(url)) => {
            let url = replacement(dir, url)?;
            check_server(&url).await?;
            save(dir, &url)
        }
    }
}

/// Drops whatever the network in `dir` stored on a server, however far its set-up came.
pub(crate) async fn drop_schemas(dir: &NetworkDir) -> Result<(), ClusterError> {
    if !dir.database_url_file().exists() || !dir.genesis_file().exists() {
        return Ok(());
    }
    let (location, chain) = (locate(&saved(dir)?)?, dir.genesis()?.chain_id());
    let dropped = proxima_store::drop_network(&location, chain).await;
    dropped.map_err(|cause| ClusterError::Schemas { chain, cause })?;
    Ok(())
}

fn saved(dir: &NetworkDir) -> Result<DatabaseUrl, ClusterError> {
    Ok(DatabaseUrl::read(&dir.database_url_file())?)
}
