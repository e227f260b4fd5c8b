//! One HTML file with no scripts, and nothing to load from elsewhere.

use crate::{Figure, Table, escape};

/// A page that is built from top to bottom.
#[derive(Clone, Debug)]
pub struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        let style = include_str!("page.css");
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
        self.add(format!("<div class=\"wide\">{}</div>", table.to_html()))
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
