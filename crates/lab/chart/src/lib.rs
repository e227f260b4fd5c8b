//! Tables, SVG charts and the self-contained HTML pages that hold them.
//!
//! Every `&str` given to this crate is text and is escaped; there is no way to pass markup. A
//! chart is a complete SVG document, to be saved as a file or placed on a [`Page`].

mod axis;
mod bar;
mod line;
mod page;
mod svg;
mod table;
mod text;

pub use axis::Axis;
pub use bar::BarChart;
pub use line::{LineChart, Series};
pub use page::Page;
pub use proxima_api::printable;
pub use svg::Figure;
pub use table::{Align, Table, write_csv};
pub use text::{bytes, escape, figure, grouped};
