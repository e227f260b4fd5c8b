//! Finds the rows in JSON: at the top, or under the same keys in each of an API's answers.
//!
//! A *path* is the keys that lead to a value, as in `.data.transfers`. Arrays add nothing to it, so
//! the path of JSON Lines and of a bare array is empty.

use std::cmp::Reverse;

use indexmap::IndexMap;

use super::complaint::complaint;
use super::members::{GIVE_WHOLE_JSON, Members};
use super::scanner::{Scanner, is_in_word};
use crate::columns::Role;
use crate::error::{Problem, quoted};
use crate::input::{Input, Text};
use crate::options::ColumnChoice;

/// An object that holds so many bytes of other objects is an answer, and not a row.
const PATIENCE_BYTES: usize = 4 << 20;
const MAX_DEPTH: usize = 64;
const MAX_PATH_BYTES: usize = 4096;
const MAX_OTHER_PATHS: usize = 256;

/// Hands every row to `accept`. It gives in words where the rows were, and a note if any answer had none.
pub(super) fn for_each_row(
    input: &mut Input,
    choice: &ColumnChoice,
    accept: &mut dyn FnMut(&Text) -> Result<(), Problem>,
) -> Result<(String, Option<String>), Problem> {
    let mut search = Search {
        scanner: Scanner::new(input),
        choice,
        accept,
        rows_path: None,
        rows: 0,
        empty_arrays: 0,
        others: IndexMap::new(),
        complaint: None,
        failed_page: None,
    };
    let mut container = "JSON Lines";
    while let Some(byte) = search.scanner.token()? {
        if byte == b'[' {
            container = "JSON array";
        }
        search.item(byte, "", 0)?;
    }
    match (search.rows_path.as_deref(), search.failed_page.take()) {
        (None, _) => Err(search.no_rows()),
        (Some(""), _) => Ok((container.to_owned(), None)),
        (Some(_), Some(problem)) => Err(problem),
        (Some(path), None) => {
            let note = search.others.get("").map(|Others { count, first_line, .. }| {
                format!("Answers without transfers passed over: {count}, first on line {first_line}.")
            });
            Ok((format!("JSON under {path}"), note))
        }
    }
}

/// The objects under one path that were not taken for rows.
struct Others {
    count: u64,
    first_line: u64,
    /// How many of sender, recipient and amount the first of them names.
    named_roles: usize,
    /// What to say if these are the nearest thing to rows.
    lack: Problem,
}

struct Search<'a, 'source> {
    scanner: Scanner<'a, 'source>,
    choice: &'a ColumnChoice,
    accept: &'a mut dyn FnMut(&Text) -> Result<(), Problem>,
    /// The path of the first row, which all rows share.
    rows_path: Option<String>,
    rows: u64,
    empty_arrays: u64,
    others: IndexMap<String, Others>,
    /// What the first answer without rows says.
    complaint: Option<Problem>,
    /// The same, leaving out answers with an empty array, since the last page is often one.
    failed_page: Option<Problem>,
}

impl Search<'_, '_> {
    /// Reads an item of an array, or a value at the top, which starts with `first`.
    fn item(&mut self, first: u8, path: &str, depth: usize) -> Result<(), Problem> {
        match first {
            b'{' => self.object(path, depth),
            b'[' => self.array(path, depth),
            _ if path.is_empty() || self.has_rows_at(path) => {
                Err(self.misplaced(first, "a JSON object"))
            }
            _ => self.scalar(first),
        }
    }

    fn array(&mut self, path: &str, depth: usize) -> Result<(), Problem> {
        self.check_depth(path, depth)?;
        let mut byte = self.token_within("array")?;
        self.empty_arrays += u64::from(byte == b']');
        while byte != b']' {
            self.item(byte, path, depth + 1)?;
            byte = self.token_within("array")?;
        }
        Ok(())
    }

    /// Reads an object that may be a row, hold rows, or do neither.
    fn object(&mut self, path: &str, depth: usize) -> Result<(), Problem> {
        if self.has_rows_at(path) {
            let (row, _) = self.scanner.object(usize::MAX)?;
            return self.row(path, &row);
        }
        let (object, is_whole) = self.scanner.object(PATIENCE_BYTES)?;
        let members = if is_whole {
            Members::parse(&object, self.choice)?
        } else {
            Members(Vec::new())
        };
        let names = members.names(self.choice);
        let missing = names.missing();
        let is_near = missing.len() < 2;
        // At the top, `from` and `to` alone may be the bounds of a page.
        if is_near && !(path.is_empty() && missing == [Role::Amount]) {
            return self.row(path, &object);
        }
        let others = Others {
            count: 0,
            first_line: object.line,
            named_roles: Role::NEEDED.len() - missing.len(),
            lack: names.lack(&keys_at(path)).at(object.line),
        };
        self.scanner.reopen(&object);
        // Only the outermost object is kept while those within it are read.
        let answer = path.is_empty().then_some(object);
        let (rows, empty_arrays) = (self.rows, self.empty_arrays);
        self.members(path, depth, !path.is_empty())?;
        if self.rows > rows {
            return Ok(());
        }
        let is_empty_page = self.empty_arrays > empty_arrays;
        match answer {
            Some(row) if is_near && self.rows_path.is_none() => return self.row(path, &row),
            Some(answer) if self.failed_page.is_none() => {
                let said = complaint(&answer);
                self.complaint = self.complaint.take().or_else(|| said.clone());
                self.failed_page = said.filter(|_| !is_empty_page);
            }
            _ => {}
        }
        if self.others.len() < MAX_OTHER_PATHS || self.others.contains_key(path) {
            self.others.entry(path.to_owned()).or_insert(others).count += 1;
        }
        Ok(())
    }

    /// Reads on from an opening brace. Within an array a member may be a row, as GraphQL's `node` is.
    fn members(&mut self, path: &str, depth: usize, is_in_array: bool) -> Result<(), Problem> {
        self.check_depth(path, depth)?;
        loop {
            let key = match self.token_within("object")? {
                b'}' => return Ok(()),
                b'"' => self.string()?,
                other => return Err(self.misplaced(other, "a key")),
            };
            match self.token_within("object")? {
                b':' => {}
                other => return Err(self.misplaced(other, "a colon")),
            }
            let path = format!("{path}.{key}");
            match self.token_within("object")? {
                b'[' => self.array(&path, depth + 1)?,
                b'{' if is_in_array => self.object(&path, depth + 1)?,
                b'{' => self.members(&path, depth + 1, false)?,
                other => self.scalar(other)?,
            }
        }
    }

    fn row(&mut self, path: &str, row: &Text) -> Result<(), Problem> {
        let first = self.rows_path.get_or_insert_with(|| path.to_owned());
        if first != path {
            let name = |path: &str| quoted(if path.is_empty() { "." } else { path });
            return Err(Problem::new(
                format!("both {} and {} hold transfers", name(first), name(path)),
                "take one of them out with a tool such as jq",
            )
            .at(row.line));
        }
        // The objects before the first row turn out to be rows too, and are counted as skipped.
        if self.rows == 0
            && let Some(others) = self.others.get(path)
        {
            let blank = Text::new("{}".into(), others.first_line);
            (0..others.count).try_for_each(|_| (self.accept)(&blank))?;
        }
        self.rows += 1;
        (self.accept)(row)
    }

    fn has_rows_at(&self, path: &str) -> bool {
        self.rows_path.as_deref() == Some(path)
    }

    fn scalar(&mut self, first: u8) -> Result<(), Problem> {
        match first {
            b'"' => self.string().map(drop),
            _ if is_in_word(first) => self.scanner.skip_word(),
            _ => Err(self.misplaced(first, "a value")),
        }
    }

    fn string(&mut self) -> Result<String, Problem> {
        let line = self.scanner.line;
        let string = self.scanner.string()?;
        string.ok_or_else(|| cut_short("string").at(line))
    }

    fn token_within(&mut self, container: &str) -> Result<u8, Problem> {
        let token = self.scanner.token()?;
        token.ok_or_else(|| cut_short(container).at(self.scanner.line))
    }

    fn check_depth(&self, path: &str, depth: usize) -> Result<(), Problem> {
        if depth < MAX_DEPTH && path.len() <= MAX_PATH_BYTES {
            return Ok(());
        }
        let cause = format!(
            "the JSON is over the limit of {MAX_DEPTH} levels, or of {MAX_PATH_BYTES} bytes of keys above a row"
        );
        Err(Problem::new(cause, GIVE_WHOLE_JSON).at(self.scanner.line))
    }

    fn misplaced(&self, byte: u8, expected: &str) -> Problem {
        let found = if byte.is_ascii() {
            quoted(&char::from(byte).to_string())
        } else {
            "text".to_owned()
        };
        let cause = format!("{found} stands where {expected} should start");
        Problem::new(cause, GIVE_WHOLE_JSON).at(self.scanner.line)
    }

    /// Names the keys of what comes nearest to being rows, or else gives a lone answer's own words.
    fn no_rows(self) -> Problem {
        let others = self.others.into_iter();
        let nearest = others
            .filter(|(path, _)| !path.to_lowercase().starts_with(".error"))
            .max_by_key(|(path, it)| {
                (
                    it.named_roles,
                    it.count,
                    !path.is_empty(),
                    Reverse(path.len()),
                )
            });
        let empty = || {
            Problem::new(
                "it holds no rows",
                "give a trace with at least one transfer",
            )
        };
        match nearest {
            Some((path, others)) if path.is_empty() && others.count == 1 => {
                let is_empty_page = self.empty_arrays > 0 && others.named_roles == 0;
                let otherwise = if is_empty_page { empty() } else { others.lack };
                self.complaint.unwrap_or(otherwise)
            }
            Some((_, others)) => others.lack,
            None => empty(),
        }
    }
}

fn keys_at(path: &str) -> String {
    match path {
        "" => "the keys".to_owned(),
        _ => format!("the keys under {}, which are", quoted(path)),
    }
}

fn cut_short(what: &str) -> Problem {
    Problem::new(format!("the JSON {what} is cut short"), "export it again")
}
