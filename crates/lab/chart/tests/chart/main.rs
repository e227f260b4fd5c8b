use proxima_chart::{
    Align, Axis, BarChart, LineChart, Page, Series, Table, bytes, figure, grouped,
};

fn line(x: Axis, y: Axis, points: &[(f64, f64)]) -> String {
    let series = vec![Series::new("one", 0, points.to_vec()).marked()];
    LineChart::new(x, y, series).render().to_string()
}

/// The numbers in one attribute of every element of a kind.
fn attribute(svg: &str, element: &str, name: &str) -> Vec<f64> {
    let elements = svg
        .lines()
        .filter(|it| it.starts_with(&format!("<{element} ")));
    let values = elements.filter_map(|it| it.split_once(&format!(" {name}=\""))?.1.split_once('"'));
    values.filter_map(|(value, _)| value.parse().ok()).collect()
}

#[test]
fn numbers_read_well() {
    assert_eq!(
        [0, 999, 1_000, 1_002_003].map(grouped),
        ["0", "999", "1,000", "1,002,003"]
    );
    assert_eq!(
        [0.0, 0.001_234, 1.5, 10.0, 99.96, 12_345.6, -2.0].map(figure),
        ["0", "0.00123", "1.5", "10", "100", "12,346", "-2"]
    );
    assert_eq!(
        [1_023, 1_536, 38_656_000, 1 << 30].map(bytes),
        ["1023 B", "1.5 KiB", "37,750 KiB", "1,024 MiB"]
    );
}

#[test]
fn points_lie_where_their_axes_say() {
    let points = [(1.0, 0.0), (100.0, 10.0), (10_000.0, 40.0)];
    let svg = line(Axis::log("x"), Axis::linear("y"), &points);
    let (x, y) = (
        attribute(&svg, "circle", "cx"),
        attribute(&svg, "circle", "cy"),
    );
    assert!(((x[1] - x[0]) / (x[2] - x[0]) - 0.5).abs() < 0.001);
    assert!(((y[0] - y[1]) / (y[0] - y[2]) - 0.25).abs() < 0.001 && y[2] < y[0]);
    for label in [">1<", ">1,000<", ">10k<", ">40<", ">x, log scale<"] {
        assert!(svg.contains(label), "{label}");
    }
}

#[test]
fn any_data_stays_on_the_canvas() {
    let values = [
        0.0,
        1e-300,
        1e-9,
        0.95,
        1.0,
        9.99,
        999.0,
        -3.0,
        1e18,
        1e300,
        f64::NAN,
    ];
    for axis in [Axis::linear, Axis::fitted, Axis::log] {
        assert!(!line(axis("x"), axis("y"), &[]).contains("NaN"));
        for (a, b) in values.iter().flat_map(|a| values.map(|b| (*a, b))) {
            let svg = line(axis("x"), axis("y"), &[(a, a), (b, b)]);
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{a} {b}");
            let across = attribute(&svg, "circle", "cx");
            assert!(across.iter().all(|x| (52.0..=498.0).contains(x)), "{a} {b}");
        }
    }
}

#[test]
fn bars_are_in_proportion_and_zero_has_none() {
    let mut chart = BarChart::new(["a", "b", "c"].map(String::from), figure);
    let svg = chart
        .series("one", 0, [30.0, 0.0, 10.0])
        .render()
        .to_string();
    let [_swatch, long, short] = attribute(&svg, "rect", "width")[..] else {
        panic!("expected two bars in {svg}");
    };
    assert!((long / short - 3.0).abs() < 0.01);
}

#[test]
fn text_is_never_markup() {
    const TEXT: &str = "\"'><x y=&z\u{202e}\0";
    let series = vec![Series::new(TEXT, 9, vec![(1.0, 1.0)])];
    let lines = LineChart::new(Axis::linear(TEXT), Axis::log(TEXT), series);
    let mut bars = BarChart::new([TEXT.to_owned()], |_| TEXT.to_owned());
    bars.along(Axis::log(TEXT)).series(TEXT, 0, [5.0]);
    let mut table = Table::new([TEXT]);
    table.section(TEXT, TEXT).row(TEXT, [TEXT.to_owned()]);
    let mut page = Page::new(TEXT);
    page.lead(TEXT, false)
        .heading(TEXT)
        .paragraph(TEXT)
        .note(TEXT);
    page.figure(&lines.render(), TEXT)
        .figure(&bars.render(), TEXT);
    page.table(&table).facts(&[(TEXT, TEXT.to_owned())]);
    let html = page.finish();
    let escaped = r"&quot;&#39;&gt;&lt;x y=&amp;z\u{202e}\u{0}";
    assert_eq!(html.matches(escaped).count(), 25);
    assert_eq!(html.matches("x y=").count(), 25);
}

#[test]
fn one_table_is_text_html_and_csv() {
    let mut table = Table::new(["What", "n", "How"]);
    table.section("Part", "one");
    table
        .row("a,b", ["-1", "=x"].map(String::from))
        .remark("why");
    table.row("long\nlabel", ["20", "y;@z"].map(String::from));
    assert_eq!(
        table.to_text(4, &[Align::Right(3), Align::Left(0)]),
        "What    n  How\nPart: one\n  a,b  -1  =x\n  long\\nlabel\n       20  y;@z"
    );
    assert_eq!(
        table.to_csv(),
        "What,n,How\n\"a,b\",-1,'=x\nlong\\nlabel,20,y;'@z\n"
    );
    let mut page = Page::new("");
    page.table(&table);
    let row = "<tr><th scope=\"row\">a,b</th><td>-1</td><td>=x</td></tr>\n\
        <tr class=\"remark\"><td class=\"note\" colspan=\"3\">why</td></tr>";
    assert!(page.finish().contains(row));

    let records = [1, 2].map(|n| vec![("n", n.to_string()), ("twice", (2 * n).to_string())]);
    assert_eq!(Table::of_records(records).to_csv(), "n,twice\n1,2\n2,4\n");
}
