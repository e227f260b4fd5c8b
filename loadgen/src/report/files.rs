//! Saves a report without destroying an earlier one.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use super::{LoadReport, series::KEY_COLUMNS};

const PAGE: &str = "report.html";
const CHARTS: &str = "report-charts";
/// Those that only a report has.
const REPORT_NAMES: [&str; 4] = ["report.json", "report.csv", PAGE, CHARTS];
const SERIES_NAMES: [&str; 3] = ["timeline.csv", "transfers.csv", "blocks.csv"];

/// Moves the report that `dir` holds into a new folder inside it, `earlier-1` or the next that is
/// free, and gives that folder. `None` if it holds no report.
pub fn set_aside(dir: &Path) -> io::Result<Option<PathBuf>> {
    let is_there = |name: &&str| dir.join(name).symlink_metadata().is_ok();
    let mut earlier: Vec<_> = REPORT_NAMES.into_iter().filter(is_there).collect();
    if earlier.is_empty() {
        return Ok(None);
    }
    // A user's own `transfers.csv` or `blocks.csv` may be a trace, and stays where it is.
    let is_ours = |name: &&str| {
        let first_line = File::open(dir.join(name))
            .ok()
            .and_then(|it| BufReader::new(it.take(1_000)).lines().next());
        first_line.is_some_and(|line| line.is_ok_and(|it| it.contains(&KEY_COLUMNS.join(","))))
    };
    earlier.extend(SERIES_NAMES.into_iter().filter(is_ours));
    let mut number = 1_u64;
    let folder = loop {
        let folder = dir.join(format!("earlier-{number}"));
        match fs::create_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            made => break made.map_err(naming(&folder)).map(|()| folder)?,
        }
    };
    for name in earlier {
        fs::rename(dir.join(name), folder.join(name)).map_err(naming(&folder))?;
    }
    Ok(Some(folder))
}

impl LoadReport {
    /// Writes the page, its charts, the JSON and the CSV files into `dir`, which is made if need be,
    /// and gives the page's path. An earlier report there is [set aside](set_aside).
    pub fn write(&self, dir: &Path) -> io::Result<PathBuf> {
        fs::create_dir_all(dir).map_err(naming(dir))?;
        // Two loads may end at once. A file system without locks still cannot lose either's files.
        let _lock = File::open(dir).and_then(|dir| dir.lock().map(|()| dir));
        set_aside(dir)?;
        let [json, table, page, charts] = REPORT_NAMES.map(|name| dir.join(name));
        let [timeline, transfers, blocks] = SERIES_NAMES.map(|name| dir.join(name));
        create(&json, |out| {
            writeln!(out, "{}", serde_json::to_string_pretty(self)?)
        })?;
        create(&table, |out| write!(out, "{}", self.to_csv()))?;
        create(&page, |out| write!(out, "{}", self.to_html()))?;
        create(&timeline, |out| self.write_timeline(out))?;
        if self.first().setup.keeps_records {
            create(&transfers, |out| self.write_transfers(out))?;
            create(&blocks, |out| self.write_blocks(out))?;
        }
        fs::create_dir(&charts).map_err(naming(&charts))?;
        for chart in self.charts() {
            let file = charts.join(format!("{}.svg", chart.name));
            create(&file, |out| write!(out, "{}", chart.figure))?;
        }
        Ok(page)
    }
}

fn create(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let written = File::create_new(path).and_then(|file| {
        let mut out = BufWriter::new(file);
        fill(&mut out).and_then(|()| out.flush())
    });
    written.map_err(naming(path))
}

fn naming(path: &Path) -> impl FnOnce(io::Error) -> io::Error + use<> {
    let path = path.display().to_string();
    move |error| io::Error::new(error.kind(), format!("cannot write {path}: {error}"))
}
