use std::fs;

use proxima_reproduce::{DEFAULT_JOBS, Plan, Reproduction, run};

#[test]
fn a_small_run_writes_every_table_and_leaves_out_only_the_larger_sizes() {
    let plan = Plan {
        seed: 3,
        trials: 500,
        sizes: vec![50, 60],
        largest_pbft: 50,
        fast_path_blocks: 5,
        sweep_validators: 20,
        sweep_trials: 1,
        committee_validators: 130,
        pair_validators: 1,
        ring_shards: 3,
    };
    let report = run(DEFAULT_JOBS, &plan, &|_| {}).unwrap();
    for id in &report.not_run {
        let is_larger = id.ends_with("000") || (id.starts_with("ring.") && id.contains(".100."));
        assert!(is_larger, "no experiment answers {id}");
    }
    assert!(report.claims.iter().all(|row| row.ours.is_finite()));

    let directory = tempfile::tempdir().unwrap();
    let out = directory.path().join("new/figures");
    let page = fs::read_to_string(report.write(&out).unwrap()).unwrap();
    let read = |name: &str| fs::read_to_string(out.join(name)).unwrap();
    assert_eq!(read("claims.csv").lines().count(), report.claims.len() + 1);
    let json: serde_json::Value = serde_json::from_str(&read("report.json")).unwrap();
    assert_eq!(json["plan"]["seed"], 3);
    assert!(
        report
            .claims
            .iter()
            .all(|row| page.contains(&proxima_chart::escape(&row.claim)))
    );
    for sheet in report.sections.iter().flat_map(|section| &section.tables) {
        assert!(!sheet.rows.is_empty(), "{}", sheet.name);
        assert_eq!(
            read(&format!("{}.csv", sheet.name)).lines().count(),
            sheet.rows.len() + 1
        );
        if !sheet.charts.is_empty() {
            assert!(page.contains(&read(&format!("{}.svg", sheet.name))));
        }
    }
}

#[test]
fn a_place_that_takes_no_files_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = Reproduction::prepare(file.path()).unwrap_err().to_string();
    assert!(
        message.starts_with(&format!("cannot write {}: ", file.path().display())),
        "{message}"
    );
}
