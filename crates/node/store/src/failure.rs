//! Turns a database driver's errors into the store's own, which name the database.

use crate::{Location, Shortage, StoreError};

/// From PgBouncer's refusal of a transaction.
const STATEMENT_MODE: &str = "statement pooling mode";

/// An error that does not yet name its database.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Driver(#[from] sqlx::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl StoreError {
    /// For an error in opening a store. A running node waits for room, since it has work to lose.
    /// One that is starting on its own full disk ends, so that whoever started it hears why.
    pub(crate) fn at_opening(self, location: &Location) -> Self {
        match self {
            Self::Unavailable { place, cause }
                if !location.is_postgres() && Shortage::named_in(&cause).is_some() =>
            {
                Self::Refused { place, cause }
            }
            other => other,
        }
    }

    pub(crate) fn from_driver(error: sqlx::Error, location: &Location) -> Self {
        let (kind, cause) = match &error {
            sqlx::Error::Database(error) => {
                let code = error.code().unwrap_or_default();
                let is_sqlite = (error.try_downcast_ref::<sqlx::sqlite::SqliteError>()).is_some();
                let (kind, shortage) = if is_sqlite {
                    sqlite_kind(&code, error.message(), location)
                } else {
                    let is_disk_full = code == "53100";
                    (
                        postgres_kind(&code, error.message()),
                        is_disk_full.then_some(Shortage::DiskSpace),
                    )
                };
                let message = if error.message().contains(STATEMENT_MODE) {
                    "its pooler is in statement mode; set pool_mode to transaction or session"
                } else {
                    error.message()
                };
                (
                    kind,
                    shortage.map_or_else(|| message.to_owned(), |it| it.explain(message)),
                )
            }
            // This is how a certificate that does not verify arrives.
            sqlx::Error::Io(io) if io.kind() == std::io::ErrorKind::InvalidData => {
                let cause = io.to_string();
                let advice = if cause.contains("UnknownIssuer") {
                    "; name the file of the server's CA with sslrootcert"
                } else {
                    proxima_files::tls::what_to_reissue(&cause)
                };
                (Kind::Refused, cause + advice)
            }
            sqlx::Error::Tls(cause) => (Kind::Refused, format!("TLS: {cause}")),
            sqlx::Error::Io(io) => (Kind::Outage, io.to_string()),
            sqlx::Error::Protocol(_) | sqlx::Error::WorkerCrashed => {
                (Kind::Outage, error.to_string())
            }
            _ => (Kind::Refused, error.to_string()),
        };
        let (place, cause) = (location.to_string(), cause.replace(char::is_control, " "));
        match kind {
            Kind::Outage => Self::Unavailable { place, cause },
            Kind::Crowded => Self::TooManyConnections { place, cause },
            Kind::NoTable => Self::RolledBack,
            Kind::Corrupt => Self::Corrupt(format!("{place} reports: {cause}")),
            Kind::Refused => Self::Refused { place, cause },
        }
    }
}

enum Kind {
    Outage,
    Crowded,
    NoTable,
    Corrupt,
    Refused,
}

/// PgBouncer gives every error the code 08P01 and Supavisor XX000, so only the words tell them apart.
fn pooler_kind(message: &str) -> Kind {
    const CROWDED: [&str; 3] = ["max client", "no more connections", "too many"];
    const LASTING: [&str; 9] = [
        STATEMENT_MODE,
        "authentication failed",
        "no such database",
        "no such user",
        "not allowed",
        "ssl required",
        "tenant or user not found",
        "unsupported startup parameter",
        "wrong password",
    ];
    let message = message.to_lowercase();
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
    if says(&CROWDED) {
        Kind::Crowded
    } else if says(&LASTING) {
        Kind::Refused
    } else {
        Kind::Outage
    }
}

fn postgres_kind(sqlstate: &str, message: &str) -> Kind {
    match (sqlstate, sqlstate.get(..2).unwrap_or_default()) {
        ("08P01" | "XX000", _) => pooler_kind(message),
        ("53300", _) => Kind::Crowded,
        ("42P01" | "3F000", _) => Kind::NoTable,
        ("XX001" | "XX002", _) => Kind::Corrupt,
        // A lock not granted in time, a standby not yet promoted, a transaction left idle.
        ("55P03" | "25006" | "25P03", _) => Kind::Outage,
        // The connection, a deadlock, resources, a shutdown, the operating system.
        (_, "08" | "40" | "53" | "57" | "58") => Kind::Outage,
        _ => Kind::Refused,
    }
}

fn sqlite_kind(
    extended_code: &str,
    message: &str,
    location: &Location,
) -> (Kind, Option<Shortage>) {
    const BUSY: u32 = 5;
    const LOCKED: u32 = 6;
    const IO: u32 = 10;
    const CORRUPT: u32 = 11;
    const FULL: u32 = 13;
    const CANNOT_OPEN: u32 = 14;
    const LOCK_RACE: u32 = 15;
    const NOT_A_DATABASE: u32 = 26;
    const FSYNC: [u32; 2] = [IO | 4 << 8, IO | 5 << 8];
    let extended_code = extended_code.parse::<u32>().unwrap_or_default();
    match extended_code & 0xff {
        BUSY | LOCKED | LOCK_RACE => (Kind::Outage, None),
        FULL => (Kind::Outage, Some(Shortage::DiskSpace)),
        // After a failed fsync, a second one proves nothing.
        IO if FSYNC.contains(&extended_code) => (Kind::Refused, location.probe()),
        IO | CANNOT_OPEN => match location.probe() {
            None => (Kind::Refused, None),
            shortage => (Kind::Outage, shortage),
        },
        CORRUPT | NOT_A_DATABASE => (Kind::Corrupt, None),
        _ if message.starts_with("no such table") => (Kind::NoTable, None),
        _ => (Kind::Refused, None),
    }
}
