//! Servers of a test's own: a primary, its synchronous standby, and PgBouncer.

use std::{
    env, fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    process::Stdio,
};

use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};
use url::Url;

use crate::place::Session;

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../scripts");

/// It goes when this is dropped, which closes the script's standard input.
pub struct Server {
    _script: Child,
    pub url: Url,
    data: PathBuf,
}

impl Server {
    /// A primary, and a standby without which it confirms no commit.
    pub async fn pair() -> (Self, Self) {
        let primary = Self::start(None).await;
        let standby = Self::start(Some(&primary.url)).await;
        let mut session = primary.session().await;
        (session.run("ALTER SYSTEM SET synchronous_standby_names = '*'")).await;
        primary.control(&["restart"]).await;
        standby.control(&["restart"]).await;
        let synchronous = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'";
        primary.session().await.until(synchronous, 1).await;
        (primary, standby)
    }

    async fn start(primary: Option<&Url>) -> Self {
        let mut script = Command::new(format!("{SCRIPTS}/with-postgres"));
        if let Some(primary) = primary {
            (script.arg("--standby")).env("PROXIMA_TEST_DATABASE_URL", primary.as_str());
        }
        script.args(["sh", "-c", "echo $PROXIMA_TEST_DATABASE_URL; exec cat"]);
        let script = script.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut script = script.spawn().unwrap();
        let mut lines = BufReader::new(script.stdout.take().unwrap()).lines();
        let url = lines.next_line().await.unwrap().expect("the server's URL");
        let url = Url::parse(&url).unwrap();
        let data = "SELECT convert_to(current_setting('data_directory'), 'UTF8')";
        let data = Session::at(url.as_str()).await.blob(data).await.unwrap();
        Self {
            _script: script,
            url,
            data: String::from_utf8(data).unwrap().into(),
        }
    }

    pub async fn session(&self) -> Session {
        Session::at(self.url.as_str()).await
    }

    /// Runs `pg_ctl`, and waits for it.
    pub async fn control(&self, arguments: &[&str]) {
        let programs = env::var("PROXIMA_TEST_PG_BIN").expect("run this test through scripts/test");
        let mut command = Command::new(Path::new(&programs).join("pg_ctl"));
        command.args(arguments).arg("-w").env("PGDATA", &self.data);
        command.arg("-l").arg(self.data.join("../log"));
        command
            .uid(self.owner())
            .current_dir("/")
            .env("LC_ALL", "C");
        let status = command.stdout(Stdio::null()).status().await.unwrap();
        assert!(status.success(), "pg_ctl {arguments:?}");
    }

    /// Neither Postgres nor PgBouncer runs as root.
    pub fn owner(&self) -> u32 {
        fs::metadata(&self.data).unwrap().uid()
    }
}

/// PgBouncer in transaction mode. It listens on a socket alone, so it needs no free port.
pub struct Pooler {
    _process: Child,
    _folder: TempDir,
    pub url: Url,
}

impl Pooler {
    pub async fn before(server: &Url, owner: u32) -> Self {
        let find = format!("source {SCRIPTS}/lib/common.sh; need_pgbouncer >&2; type -P pgbouncer");
        let found = Command::new("bash").args(["-c", &find]).output().await;
        let program = String::from_utf8(found.unwrap().stdout).unwrap();
        // The owner may be unable to enter root's TMPDIR.
        let folder = TempDir::new_in("/tmp").unwrap();
        let path = folder.path();
        std::os::unix::fs::chown(path, Some(owner), None).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
        let (user, password) = (server.username(), server.password().unwrap());
        let (port, sockets) = (server.port().unwrap(), path.display());
        let config = format!(
            "[databases]
postgres = host=127.0.0.1 port={port} user={user} password={password}
[pgbouncer]
unix_socket_dir = {sockets}
listen_port = 6432
auth_type = any
pool_mode = transaction
server_login_retry = 0
"
        );
        fs::write(path.join("pgbouncer.ini"), config).unwrap();
        let mut command = Command::new(program.trim());
        command.args(["--quiet", "pgbouncer.ini"]).current_dir(path);
        let url = format!("postgres://{user}@localhost:6432/postgres?host={sockets}");
        Self {
            _process: command.uid(owner).kill_on_drop(true).spawn().unwrap(),
            url: url.parse().unwrap(),
            _folder: folder,
        }
    }
}
