//! Finds where JSON's values start and end, so that a file of any length can be streamed.

use crate::error::Problem;
use crate::input::{BYTE_ORDER_MARK, Input, MAX_ROW_BYTES, Text, row_too_long};

pub(super) struct Scanner<'a, 'source> {
    input: &'a mut Input<'source>,
    /// Bytes that were put back, last first.
    unread: Vec<u8>,
    /// The line that the next byte belongs to.
    pub line: u64,
}

impl<'a, 'source> Scanner<'a, 'source> {
    pub fn new(input: &'a mut Input<'source>) -> Self {
        Self {
            line: input.line,
            input,
            unread: Vec::new(),
        }
    }

    /// The next byte that is neither white space nor a comma.
    pub fn token(&mut self) -> Result<Option<u8>, Problem> {
        while let Some(byte) = self.next()? {
            if !b", \t\n".contains(&byte) && !BYTE_ORDER_MARK.contains(&byte) {
                return Ok(Some(byte));
            }
        }
        Ok(None)
    }

    /// Reads on from an opening brace to the closing one, or to where the object is surely broken;
    /// the parser says how. Once the objects within this one have taken `patience` bytes it stops
    /// at the next, and says that the text is not whole.
    pub fn object(&mut self, patience: usize) -> Result<(Text, bool), Problem> {
        let line = self.line;
        let mut bytes = vec![b'{'];
        let (mut depth, mut inner_bytes) = (1usize, 0);
        while depth > 0
            && let Some(byte) = self.next()?
        {
            let start = bytes.len();
            push(&mut bytes, byte, line)?;
            match byte {
                b'"' if !self.rest_of_string(&mut bytes, line)? => break,
                b'{' if inner_bytes > patience => return Ok((Text::new(bytes, line), false)),
                b'{' => depth += 1,
                b'}' => depth -= 1,
                _ => {}
            }
            if depth > 1 {
                inner_bytes += bytes.len() - start;
            }
        }
        Ok((Text::new(bytes, line), true))
    }

    /// Goes back to just after the opening brace of `object`, which was read last.
    pub fn reopen(&mut self, object: &Text) {
        self.unread.extend(object.text.bytes().skip(1).rev());
        self.line = object.line;
    }

    /// Reads on from an opening quote, and gives the string as it is written; `None` if it is broken.
    pub fn string(&mut self) -> Result<Option<String>, Problem> {
        let (mut bytes, line) = (Vec::new(), self.line);
        let is_whole = self.rest_of_string(&mut bytes, line)?;
        bytes.pop();
        Ok(is_whole.then(|| Text::new(bytes, line).text))
    }

    /// Passes over the rest of a number, or of a word such as `null`.
    pub fn skip_word(&mut self) -> Result<(), Problem> {
        while let Some(byte) = self.next()? {
            if !is_in_word(byte) {
                self.unread.push(byte);
                self.line -= u64::from(byte == b'\n');
                break;
            }
        }
        Ok(())
    }

    /// Returns whether the string closes on its line. `line` is where the row starts.
    fn rest_of_string(&mut self, bytes: &mut Vec<u8>, line: u64) -> Result<bool, Problem> {
        let mut is_escaped = false;
        while let Some(byte) = self.next()?.filter(|&byte| byte != b'\n') {
            push(bytes, byte, line)?;
            if byte == b'"' && !is_escaped {
                return Ok(true);
            }
            is_escaped = byte == b'\\' && !is_escaped;
        }
        Ok(false)
    }

    fn next(&mut self) -> Result<Option<u8>, Problem> {
        let byte = match self.unread.pop() {
            None => self.input.next_byte()?,
            byte => byte,
        };
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }
}

pub(super) fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"+-.".contains(&byte)
}

fn push(bytes: &mut Vec<u8>, byte: u8, line: u64) -> Result<(), Problem> {
    if bytes.len() == MAX_ROW_BYTES {
        return Err(row_too_long(line));
    }
    bytes.push(byte);
    Ok(())
}
