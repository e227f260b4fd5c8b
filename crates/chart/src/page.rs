//! One HTML file with no scripts, and nothing to load from elsewhere.

use crate::{Figure, escape};

/// A page that is built from top to bottom.
#[derive(Clone, Debug)]
pub struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        Self(format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
"#
        ))
    }

    /// The page's main finding. It is set in red unless `sound`.
    pub fn lead(&mut self, text: &str, sound: bool) -> &mut Self {
        let class = if sound { "lead" } else { "lead failed" };
        self.add(format!("<p class=\"{class}\">{}</p>", escape(text)))
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.add(format!("<h2>{}</h2>", escape(text)))
    }

    pub fn subheading(&mut self, text: &str) -> &mut Self {
        self.add(format!("<h3>{}</h3>", escape(text)))
    }

    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.add(format!("<p>{}</p>", escape(text)))
    }

    /// Small print.
    pub fn note(&mut self, text: &str) -> &mut Self {
        self.add(format!("<p class=\"note\">{}</p>", escape(text)))
    }

    pub fn figure(&mut self, figure: &Figure, caption: &str) -> &mut Self {
        self.add(format!(
            "<figure>\n{figure}<figcaption class=\"note\">{}</figcaption>\n</figure>",
            escape(caption)
        ))
    }

    pub fn table(&mut self, table: &Table) -> &mut Self {
        let rows = &table.rows;
        self.add(format!("<div class=\"wide\"><table>\n{rows}</table></div>"))
    }

    /// Labelled values.
    pub fn facts(&mut self, facts: &[(&str, String)]) -> &mut Self {
        let items = (facts.iter())
            .map(|(label, text)| format!("<dt>{}</dt><dd>{}</dd>\n", escape(label), escape(text)));
        self.add(format!("<dl>\n{}</dl>", items.collect::<String>()))
    }

    pub fn finish(self) -> String {
        self.0 + "</body>\n</html>\n"
    }

    fn add(&mut self, markup: String) -> &mut Self {
        self.0.extend([&markup, "\n"]);
        self
    }
}

/// A table of figures, with a label at the start of each row.
#[derive(Clone, Debug)]
pub struct Table {
    columns: usize,
    rows: String,
}

impl Table {
    /// The first heading stands above the labels.
    pub fn new<'a>(headings: impl IntoIterator<Item = &'a str>) -> Self {
        let cell = |text| format!("<th scope=\"col\">{}</th>", escape(text));
        let cells: Vec<_> = headings.into_iter().map(cell).collect();
        Self {
            columns: cells.len(),
            rows: format!("<tr>{}</tr>\n", cells.concat()),
        }
    }

    /// Starts a group of rows.
    pub fn section(&mut self, title: &str, gloss: &str) -> &mut Self {
        self.rows += &format!(
            "<tr class=\"section\"><th colspan=\"{}\">{} <span class=\"note\">{}</span></th></tr>\n",
            self.columns,
            escape(title),
            escape(gloss)
        );
        self
    }

    /// Small print under the last row, across the whole table.
    pub fn remark(&mut self, text: &str) -> &mut Self {
        self.rows += &format!(
            "<tr class=\"remark\"><td class=\"note\" colspan=\"{}\">{}</td></tr>\n",
            self.columns,
            escape(text)
        );
        self
    }

    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) -> &mut Self {
        let cell = |text: String| format!("<td>{}</td>", escape(&text));
        let (label, cells) = (
            escape(label),
            String::from_iter(cells.into_iter().map(cell)),
        );
        self.rows += &format!("<tr><th scope=\"row\">{label}</th>{cells}</tr>\n");
        self
    }
}
