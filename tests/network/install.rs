//! What `cargo install --git` needs of the repository.

use std::{path::Path, process::Command};

use serde_json::Value;

#[test]
fn only_one_package_outside_hidden_directories_has_binaries() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--no-deps", "--offline", "--format-version=1"]);
    let output = cargo.current_dir(root).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let is_found = |package: &&Value| {
        let manifest = Path::new(package["manifest_path"].as_str().unwrap());
        let mut parts = manifest.strip_prefix(root).unwrap().iter();
        let mut targets = package["targets"].as_array().unwrap().iter();
        targets.any(|target| target["kind"][0] == "bin")
            && !parts.any(|part| part.to_string_lossy().starts_with('.'))
    };
    let packages = metadata["packages"].as_array().unwrap().iter();
    let found: Vec<_> = packages.filter(is_found).map(|it| &it["name"]).collect();
    assert_eq!(found, ["proxima"]);
}
