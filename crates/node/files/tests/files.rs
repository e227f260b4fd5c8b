use std::{fs, os::unix::fs::PermissionsExt};

use proxima_files::{FirstStartMarker, read_chain, read_key, write_key};

#[test]
fn a_key_is_written_privately_and_never_overwritten() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("node.key");
    write_key(&path, &[7; 32]).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(
        write_key(&path, &[8; 32])
            .unwrap_err()
            .cause
            .contains("never overwritten")
    );
    assert_eq!(read_key(&path).unwrap(), [7; 32]);
}

#[test]
fn only_the_owner_and_the_group_may_read_a_key() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("node.key");
    write_key(&path, &[7; 32]).unwrap();
    for (mode, is_accepted) in [
        (0o400, true),
        (0o440, true),
        (0o640, true),
        (0o644, false),
        (0o660, false),
    ] {
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        assert_eq!(read_key(&path).is_ok(), is_accepted, "{mode:o}");
    }
}

#[test]
fn files_saved_on_windows_read_the_same() {
    let directory = tempfile::tempdir().unwrap();
    let key = directory.path().join("node.key");
    write_key(&key, &[0; 32]).unwrap();
    fs::write(&key, format!("\u{feff}0x{}\r\n", "AB".repeat(32))).unwrap();
    assert_eq!(read_key(&key).unwrap(), [0xab; 32]);

    let genesis = proxima_testkit::genesis(1, 1);
    let json = serde_json::to_string_pretty(&genesis)
        .unwrap()
        .replace('\n', "\r\n");
    let path = directory.path().join("genesis.json");
    fs::write(&path, format!("\u{feff}{json}")).unwrap();
    assert_eq!(read_chain(&path).unwrap().id(), genesis.chain_id());

    // Windows PowerShell's `>` writes UTF-16.
    let marked = format!("\u{feff}{json}");
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes);
    fs::write(&path, Vec::from_iter(utf16)).unwrap();
    assert_eq!(read_chain(&path).unwrap().id(), genesis.chain_id());

    fs::write(&path, b"{\"caf\xe9\": 1}").unwrap();
    assert!(
        read_chain(&path)
            .unwrap_err()
            .cause
            .contains("save it as UTF-8")
    );
}

#[test]
fn no_error_quotes_a_key() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("node.key");
    write_key(&path, &[0x77; 32]).unwrap();
    assert!(!read_chain(&path).unwrap_err().cause.contains("77"));
    fs::write(&path, "77".repeat(31)).unwrap();
    assert!(!read_key(&path).unwrap_err().cause.contains("77"));
}

#[test]
fn a_first_start_marker_holds_once_and_not_for_a_copy() {
    let directory = tempfile::tempdir().unwrap();
    let [key, copy] = ["node.key", "copy.key"].map(|name| directory.path().join(name));
    let [marker, copied_marker] = [&key, &copy].map(|file| FirstStartMarker::beside(file));
    write_key(&key, &[7; 32]).unwrap();
    assert!(!marker.take().unwrap());

    marker.write().unwrap();
    fs::copy(&key, &copy).unwrap();
    fs::copy(marker.path(), copied_marker.path()).unwrap();
    assert!(marker.take().unwrap());
    assert!(!marker.take().unwrap());
    assert!(!copied_marker.take().unwrap());
    assert!(!copied_marker.path().exists());
}
