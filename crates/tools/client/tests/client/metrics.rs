//! Reading Prometheus text.

use proxima_client::{Metrics, MetricsError};

const SCRAPE: &str = r#"# HELP sent_total Frames {sent}.
# TYPE sent_total counter
sent_total{link="intra",purpose="vote"} 3
sent_total{link="cross",purpose="vote",} 1e3 1700000000000
sent_total{link="cross",purpose="a \"b\"}, \\ \n"} 5

sent_total_more 70
wait_bucket{le="+Inf"} +Inf
"#;

#[test]
fn sums_a_family_by_labels_over_scrapes() {
    let scrapes = [SCRAPE.to_owned(), SCRAPE.replace('\n', "\r\n")];
    let metrics: Metrics = scrapes
        .iter()
        .map(|text| text.parse::<Metrics>().unwrap())
        .collect();
    assert_eq!(metrics.sum("sent_total", &[]), 2016.0);
    assert_eq!(
        metrics.sum("sent_total", &[("link", "cross"), ("purpose", "vote")]),
        2000.0
    );
    assert_eq!(metrics.sum("sent_total", &[("link", "none")]), 0.0);
    assert_eq!(
        metrics.sum_by("sent_total", "purpose")["a \"b\"}, \\ \n"],
        10.0
    );
    assert_eq!(metrics.sum("wait_bucket", &[]), f64::INFINITY);
}

#[test]
fn names_the_line_that_is_not_a_sample() {
    for line in ["<html>", "a{b=\"c} 1", "a{b=c} 1", "a{} many", "a{b=\"c\"}"] {
        assert_eq!(
            format!("ok 1\n{line}").parse::<Metrics>(),
            Err(MetricsError { line: 2 }),
            "{line}"
        );
    }
}
