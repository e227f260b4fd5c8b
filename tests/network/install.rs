//! What `cargo install --git` and the image's build need of the repository.

use std::{fs, path::Path, process::Command};

use serde_json::Value;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Each package's manifest, as a path from the root, and whether it has binaries.
fn packages() -> Vec<(String, bool)> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--no-deps", "--offline", "--format-version=1"]);
    let output = cargo.current_dir(ROOT).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let describe = |package: &Value| {
        let manifest = Path::new(package["manifest_path"].as_str().unwrap());
        let mut targets = package["targets"].as_array().unwrap().iter();
        (
            manifest.strip_prefix(ROOT).unwrap().display().to_string(),
            targets.any(|target| target["kind"][0] == "bin"),
        )
    };
    let packages = metadata["packages"].as_array().unwrap();
    packages.iter().map(describe).collect()
}

#[test]
fn only_one_package_outside_hidden_directories_has_binaries() {
    let mut found = packages();
    found.retain(|(manifest, has_binaries)| *has_binaries && !manifest.contains("/."));
    assert_eq!(found, [("Cargo.toml".to_owned(), true)]);
}

#[test]
fn the_images_context_has_every_member_of_the_workspace() {
    let rules = fs::read_to_string(Path::new(ROOT).join(".dockerignore")).unwrap();
    let packages = packages();
    assert!(packages.len() > 1);
    for (manifest, _) in packages {
        let admitted = format!("!{}", manifest.split('/').next().unwrap());
        assert!(rules.lines().any(|rule| rule == admitted), "{manifest}");
    }
}
