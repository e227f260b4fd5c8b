//! Running `helm` or `kubectl`.

use std::{
    io::{self, Seek, Write},
    process::{Command, Stdio},
};

use serde_json::{Deserializer, Value};

use crate::rollout::RolloutError;

pub(super) struct Program(&'static str, Command);

impl Program {
    pub fn new(name: &'static str, flags: &[String], words: &[&str]) -> Self {
        let mut command = Command::new(name);
        // A plug-in that signs in may have to ask.
        command.args(words).args(flags).stdin(Stdio::inherit());
        Self(name, command)
    }

    pub fn reading(mut self, input: &str) -> Result<Self, RolloutError> {
        let file = tempfile::tempfile().and_then(|mut file| {
            file.write_all(input.as_bytes())?;
            file.rewind().map(|()| file)
        });
        let file = file.map_err(|it| self.cannot_run(it))?;
        self.1.stdin(file);
        Ok(self)
    }

    /// Whether it succeeded. All that it says goes to standard error.
    pub fn show(mut self) -> Result<bool, RolloutError> {
        let status = self.1.stdout(io::stderr()).status();
        Ok(status.map_err(|it| self.cannot_run(it))?.success())
    }

    /// The program's output, or else its complaint.
    pub fn text(mut self) -> Result<String, RolloutError> {
        let output = self.1.output().map_err(|it| self.cannot_run(it))?;
        if !output.status.success() {
            return Err(failed(self.0, String::from_utf8_lossy(&output.stderr)));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into())
    }

    /// What it prints as JSON, with each list taken apart.
    pub fn items(self) -> Result<Vec<Value>, RolloutError> {
        let (name, mut items) = (self.0, Vec::new());
        for value in Deserializer::from_str(&self.text()?).into_iter::<Value>() {
            let value = value.map_err(|it| failed(name, it))?;
            match value.as_array().or(value["items"].as_array()) {
                Some(list) => items.extend_from_slice(list),
                None => items.push(value),
            }
        }
        Ok(items)
    }

    fn cannot_run(&self, cause: io::Error) -> RolloutError {
        let program = self.0;
        RolloutError::CannotRun { program, cause }
    }
}

pub(super) fn failed(program: &'static str, complaint: impl ToString) -> RolloutError {
    let complaint = complaint.to_string().trim().into();
    RolloutError::Failed { program, complaint }
}
