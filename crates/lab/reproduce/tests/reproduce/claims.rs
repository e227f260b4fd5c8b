use std::collections::BTreeSet;

use proxima_reproduce::{
    Claim, Row, Test, Verdict,
    section::{Finding, Method},
};

fn judge(test: Test, ours: f64) -> Row {
    let claim = Claim {
        id: "x".into(),
        claim: "X".into(),
        value: 200.0,
        test,
        tolerance_percent: 5.0,
        basis: "Theirs.".into(),
    };
    claim.judge(
        "Part",
        &Finding {
            id: "x".into(),
            value: ours,
            method: Method::Simulated,
            basis: "Ours.".into(),
        },
    )
}

#[test]
fn the_verdict_follows_the_figure() {
    let holding = |test| {
        [189.0, 190.0, 210.0, 211.0, f64::NAN]
            .map(|ours| judge(test, ours).verdict == Verdict::Holds)
    };
    assert_eq!(holding(Test::About), [false, true, true, false, false]);
    assert_eq!(holding(Test::AtMost), [true, true, true, false, false]);
    assert_eq!(holding(Test::AtLeast), [false, true, true, true, false]);
}

#[test]
fn the_reason_follows_the_figure() {
    assert_eq!(judge(Test::About, 200.0).reason, "Equal.");
    assert_eq!(
        judge(Test::About, 150.0).reason,
        "25% below the paper. Theirs. Ours."
    );
    assert_eq!(
        judge(Test::About, 220.0).reason,
        "10% above the paper. Theirs. Ours."
    );
}

#[test]
fn each_of_the_papers_values_has_its_own_id() {
    let claims = Claim::all();
    let ids: BTreeSet<_> = claims.iter().map(|claim| &claim.id).collect();
    assert!(!ids.is_empty());
    assert_eq!(ids.len(), claims.len());
}
