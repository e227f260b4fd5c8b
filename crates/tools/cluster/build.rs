fn main() {
    // Cargo cannot see that `include_dir!` depends on which files these folders hold.
    println!("cargo::rerun-if-changed=../../../grafana");
    println!("cargo::rerun-if-changed=../../../k8s");
}
