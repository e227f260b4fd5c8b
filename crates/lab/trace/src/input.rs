//! From stored bytes to text: gzip, byte-order marks, and files that are not text at all.
//!
//! Text is UTF-8, or what its byte-order mark says. Bytes that do not decode become U+FFFD, which
//! does no harm until a cell that holds it is used.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytes;
use flate2::read::MultiGzDecoder;

use crate::error::{Problem, SAVE_AS_UTF8, quoted};

/// The longest row or JSON object, and so the longest field, in bytes of UTF-8.
pub const MAX_ROW_BYTES: usize = 64 << 20;

const BUFFER_BYTES: usize = 64 << 10;
const SNIFF_BYTES: u64 = 4096;
pub(crate) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

const SAVE_AS_CSV: &str = "save or export it as CSV in UTF-8";
const CONVERT_PARQUET: &str = "export it as CSV (cryo has --csv), or convert it with \
    duckdb -c \"COPY (FROM 'in.parquet') TO 'out.csv'\"";
const UNPACK: &str = "unpack it, or pipe its text in with - as the file name";

/// Offset, signature, what it marks, and the fix.
const OTHER_FILES: [(usize, &[u8], &str, &str); 13] = [
    (
        0,
        b"PK\x03\x04",
        "an Excel workbook or a zip archive",
        "save the sheet as CSV, or unzip the archive",
    ),
    (
        0,
        b"\xd0\xcf\x11\xe0",
        "an Excel 97-2003 workbook",
        SAVE_AS_CSV,
    ),
    (0, b"PAR1", "a Parquet file", CONVERT_PARQUET),
    (0, b"Obj\x01", "an Avro file", SAVE_AS_CSV),
    (0, b"\xff\xfe\0\0", "UTF-32 text", SAVE_AS_CSV),
    (0, b"\0\0\xfe\xff", "UTF-32 text", SAVE_AS_CSV),
    (0, b"\x1f\x8b", "gzip inside gzip", UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
    (0, b"\xfd7zXZ", "compressed with xz", UNPACK),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (4, b"1AY&SY", "compressed with bzip2", UNPACK),
    (257, b"ustar\0", "a tar archive", UNPACK),
    (257, b"ustar  \0", "a tar archive", UNPACK),
];

type Stream<'a> = Box<dyn Read + 'a>;

/// The input as bytes of UTF-8, with every kind of line end turned into `\n`.
pub(crate) struct Input<'a> {
    bytes: BufReader<Stream<'a>>,
    after_carriage_return: bool,
    gzip: bool,
    encoding: &'static Encoding,
    /// The line that the next byte belongs to.
    pub line: u64,
    pub looks_like_json: bool,
}

impl<'a> Input<'a> {
    pub fn open(reader: &'a mut dyn Read) -> Result<Self, Problem> {
        let (mut head, mut stream) = sniff(Box::new(reader), false)?;
        let gzip = head.starts_with(b"\x1f\x8b");
        if gzip {
            (head, stream) = sniff(Box::new(MultiGzDecoder::new(stream)), gzip)?;
        }
        for (offset, signature, kind, fix) in OTHER_FILES {
            if head
                .get(offset..)
                .is_some_and(|it| it.starts_with(signature))
            {
                return Err(Problem::new(format!("this is {kind}"), fix));
            }
        }
        let encoding = Encoding::for_bom(&head).map_or(UTF_8, |(marked, _)| marked);
        (head, stream) = sniff(Box::new(DecodeReaderBytes::new(stream)), gzip)?;
        let mut first_line = head.iter().take_while(|&&byte| !is_line_end(byte));
        if first_line.any(|&byte| byte == 0) || head.get(1) == Some(&0) {
            let cause = "this is binary data, or UTF-16 without a byte-order mark";
            return Err(Problem::new(cause, SAVE_AS_CSV));
        }
        let text = head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&head);
        let mut visible = text.iter().filter(|byte| !byte.is_ascii_whitespace());
        let start = (visible.next(), visible.next());
        Ok(Self {
            bytes: BufReader::with_capacity(BUFFER_BYTES, stream),
            after_carriage_return: false,
            gzip,
            encoding,
            line: 1,
            looks_like_json: matches!(start, (Some(b'{'), _) | (Some(b'['), Some(b'{' | b']'))),
        })
    }

    pub fn next_byte(&mut self) -> Result<Option<u8>, Problem> {
        let Some(&byte) = self.available()?.first() else {
            return Ok(None);
        };
        self.bytes.consume(1);
        if !is_line_end(byte) {
            return Ok(Some(byte));
        }
        self.after_carriage_return = byte == b'\r';
        self.line += 1;
        Ok(Some(b'\n'))
    }

    /// The next line, always ending in `\n`.
    pub fn next_line(&mut self) -> Result<Option<Text>, Problem> {
        let line = self.line;
        let mut bytes = Vec::new();
        loop {
            let available = self.available()?;
            let end = available.iter().position(|&byte| is_line_end(byte));
            let count = end.unwrap_or(available.len());
            bytes.extend_from_slice(&available[..count]);
            self.bytes.consume(count);
            if bytes.len() > MAX_ROW_BYTES {
                return Err(row_too_long(line));
            }
            if end.is_some() || count == 0 {
                break;
            }
        }
        if self.next_byte()?.is_none() && bytes.is_empty() {
            return Ok(None);
        }
        // Files joined with `cat` have a mark at each seam.
        if bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        bytes.push(b'\n');
        Ok(Some(Text::new(bytes, line)))
    }

    /// Such as "UTF-16LE, gzip".
    pub fn encoding(&self) -> String {
        let compression = if self.gzip { ", gzip" } else { "" };
        format!("{}{compression}", self.encoding.name())
    }

    /// Buffered bytes; empty only at the end of the input.
    fn available(&mut self) -> Result<&[u8], Problem> {
        loop {
            let first = match self.bytes.fill_buf() {
                Ok(bytes) => bytes.first().copied(),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(unreadable(&error, self.gzip).at(self.line)),
            };
            if std::mem::take(&mut self.after_carriage_return) && first == Some(b'\n') {
                self.bytes.consume(1);
            } else {
                return Ok(self.bytes.buffer());
            }
        }
    }
}

/// A decoded line or JSON object.
pub(crate) struct Text {
    pub text: String,
    pub line: u64,
}

impl Text {
    pub fn new(bytes: Vec<u8>, line: u64) -> Self {
        let text = String::from_utf8(bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        Self { text, line }
    }
}

/// Refuses a cell that has lost a character. Two different names could look alike after that.
pub(crate) fn require_decoded(cell: &str) -> Result<(), Problem> {
    if cell.contains(char::REPLACEMENT_CHARACTER) {
        let cause = format!("{} has a character that could not be decoded", quoted(cell));
        return Err(Problem::new(cause, SAVE_AS_UTF8));
    }
    Ok(())
}

pub(crate) fn open_file(path: &Path) -> Result<File, Problem> {
    File::open(path)
        .map_err(|error| Problem::new(format!("cannot be opened ({error})"), "check the path"))
}

pub(crate) fn row_too_long(line: u64) -> Problem {
    let cause = format!("the row is over the limit of {} MiB", MAX_ROW_BYTES >> 20);
    Problem::new(
        cause,
        "look for an unclosed quote, or export without the large column",
    )
    .at(line)
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// The first bytes of a stream, and the whole stream again.
fn sniff(mut stream: Stream<'_>, gzip: bool) -> Result<(Vec<u8>, Stream<'_>), Problem> {
    let mut head = Vec::new();
    let read = stream.by_ref().take(SNIFF_BYTES).read_to_end(&mut head);
    read.map_err(|error| unreadable(&error, gzip))?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

fn unreadable(error: &io::Error, gzip: bool) -> Problem {
    if gzip && error.raw_os_error().is_none() {
        let cause = format!("the gzip data is cut short or damaged ({error})");
        Problem::new(cause, "download or compress it again")
    } else {
        Problem::new(format!("cannot be read ({error})"), "give a readable file")
    }
}
