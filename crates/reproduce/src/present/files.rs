//! The report's files.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::Report;
use crate::{Error, section::Sheet};

const PAGE: &str = "index.html";

impl Report {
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
        let write = |name: &str, content: io::Result<Vec<u8>>| {
            let path = directory.join(name);
            content
                .and_then(|content| fs::write(&path, content))
                .map_err(failed_at(&path))
        };
        for sheet in self.sections.iter().flat_map(|section| &section.tables) {
            write(&format!("{}.csv", sheet.name), sheet_csv(sheet))?;
            for (name, chart) in sheet.named_charts() {
                write(&name, Ok(chart.to_string().into()))?;
            }
        }
        write("claims.csv", self.claims_csv())?;
        write(
            "report.json",
            serde_json::to_vec_pretty(self).map_err(io::Error::from),
        )?;
        write(PAGE, Ok(self.page().into()))?;
        Ok(directory.join(PAGE))
    }

    fn claims_csv(&self) -> io::Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        self.claims
            .iter()
            .try_for_each(|row| writer.serialize(row))?;
        writer.into_inner().map_err(|error| error.into_error())
    }
}

fn sheet_csv(sheet: &Sheet) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(sheet.headings())?;
    for row in &sheet.rows {
        writer.write_field(&row.label)?;
        writer.write_record(row.cells(|value| value.to_string()))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

fn failed_at(path: &Path) -> impl FnOnce(io::Error) -> Error {
    |cause| Error::Write {
        path: path.to_owned(),
        cause,
    }
}
