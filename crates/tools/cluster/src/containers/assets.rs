//! The files that the binary carries, so that a deployment needs no checkout.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use include_dir::{Dir, DirEntry, include_dir};

use crate::{ClusterError, files};

/// Its `files` folder links to the dashboards, rules and provisioning in `grafana/`.
static CHART: Dir = include_dir!("$CARGO_MANIFEST_DIR/../../../k8s/proxima");

/// Copies a file or folder of the chart, or with `""` all of it, to the path `to`.
pub(super) fn unpack(part: &str, to: &Path) -> Result<(), ClusterError> {
    match CHART.get_entry(part) {
        Some(entry) => unpack_entry(entry, to),
        None if part.is_empty() => unpack_dir(&CHART, to),
        None => Err(ClusterError::io("unpack", to)(
            std::io::ErrorKind::NotFound.into(),
        )),
    }
}

fn unpack_entry(entry: &DirEntry, to: &Path) -> Result<(), ClusterError> {
    match entry {
        DirEntry::Dir(dir) => unpack_dir(dir, to),
        DirEntry::File(file) => write_shared(to, &String::from_utf8_lossy(file.contents())),
    }
}

fn unpack_dir(dir: &Dir, to: &Path) -> Result<(), ClusterError> {
    make_shared_dir(to)?;
    dir.entries().iter().try_for_each(|entry| {
        unpack_entry(
            entry,
            &to.join(entry.path().file_name().unwrap_or_default()),
        )
    })
}

/// Any container's user may read it, whatever the umask.
pub(super) fn write_shared(path: &Path, text: &str) -> Result<(), ClusterError> {
    files::write_public(path, text)?;
    set_mode(path, 0o644)
}

pub(super) fn make_shared_dir(path: &Path) -> Result<(), ClusterError> {
    files::make_dir(path)?;
    set_mode(path, 0o755)
}

fn set_mode(path: &Path, mode: u32) -> Result<(), ClusterError> {
    fs::set_permissions(path, Permissions::from_mode(mode))
        .map_err(ClusterError::io("set the mode of", path))
}
