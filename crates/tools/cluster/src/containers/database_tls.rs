//! Carries the certificates that a database URL names into containers.

use std::path::Path;

use proxima_files::tls::Roots;
use proxima_files::{FileError, read_text};
use proxima_service::config::DatabaseUrl;
use url::form_urlencoded;

/// Each parameter, and the name of its file in a container. Those are a Kubernetes TLS Secret's.
const FILE_NAMES: [(&str, &str); 3] = [
    ("sslrootcert", "ca.crt"),
    ("sslcert", "tls.crt"),
    ("sslkey", "tls.key"),
];

/// Each file's name in a container, and its text.
pub(super) type TlsFiles = Vec<(&'static str, String)>;

/// Reads the files that `url` names. The URL that it gives names them in `folder` instead.
pub(super) fn carry(url: &DatabaseUrl, folder: &str) -> Result<(DatabaseUrl, TlsFiles), FileError> {
    let Some((address, query)) = url.reveal().trim().split_once('?') else {
        return Ok((url.clone(), Vec::new()));
    };
    let (mut parameters, mut files) = (Vec::new(), TlsFiles::new());
    for parameter in query.split('&') {
        let (key, value) =
            (form_urlencoded::parse(parameter.as_bytes()).next()).unwrap_or_default();
        let names_file = !matches!(&*value, "" | "system");
        let Some((_, name)) = FILE_NAMES.iter().find(|it| it.0 == key && names_file) else {
            parameters.push(parameter.to_owned());
            continue;
        };
        let text = match &*key {
            "sslrootcert" => Roots::read(Path::new(&*value))?.to_pem(),
            _ => read_text(Path::new(&*value))?,
        };
        files.retain(|(earlier, _)| earlier != name);
        files.push((name, text));
        parameters.push(format!("{key}={folder}/{name}"));
    }
    let url = DatabaseUrl::new(format!("{address}?{}", parameters.join("&")));
    Ok((url, files))
}
