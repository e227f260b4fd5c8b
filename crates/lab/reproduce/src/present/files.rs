//! The report's files.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use proxima_chart::Table;

use super::{Reproduction, Row};
use crate::Error;

const PAGE: &str = "index.html";

impl Reproduction {
    /// Makes sure that `directory` takes files, before minutes are spent on what goes into it.
    pub fn prepare(directory: &Path) -> Result<(), Error> {
        fs::create_dir_all(directory).map_err(failed_at(directory))?;
        let page = directory.join(PAGE);
        let existed = page.exists();
        fs::File::options()
            .append(true)
            .create(true)
            .open(&page)
            .map_err(failed_at(&page))?;
        if !existed {
            fs::remove_file(&page).map_err(failed_at(&page))?;
        }
        Ok(())
    }

    /// Writes the page, the JSON, and each table and chart. Gives the page's path.
    pub fn write(&self, directory: &Path) -> Result<PathBuf, Error> {
        Self::prepare(directory)?;
        let write = |name: &str, content: String| {
            let path = directory.join(name);
            fs::write(&path, content).map_err(failed_at(&path))
        };
        for sheet in self.sections.iter().flat_map(|section| &section.tables) {
            let table = sheet.table(|value| value.to_string());
            write(&format!("{}.csv", sheet.name), table.to_csv())?;
            for (name, chart) in sheet.named_charts() {
                write(&name, chart.to_string())?;
            }
        }
        let claims = Table::of_records(self.claims.iter().map(Row::record));
        write("claims.csv", claims.to_csv())?;
        let json = serde_json::to_string_pretty(self).expect("every key is a string");
        write("report.json", json)?;
        write(PAGE, self.page())?;
        Ok(directory.join(PAGE))
    }
}

fn failed_at(path: &Path) -> impl FnOnce(io::Error) -> Error {
    |cause| Error::Write {
        path: path.to_owned(),
        cause,
    }
}
