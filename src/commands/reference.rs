use std::{collections::BTreeMap, iter};

use anyhow::Result;
use clap::{Arg, Args, Command, CommandFactory, ValueEnum};
use proxima_service::{
    config::{SettingDescription, describe_settings},
    metrics::MetricDescription,
};
use proxima_sim::NetworkSpec;
use serde::Serialize;

use crate::{Cli, output::Output};

const EXAMPLES: &str = "\
Examples:
  proxima reference settings | grep timing
  proxima reference metrics --json";

/// Print a table of every flag, setting or metric, in Markdown
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Reference {
    /// What to list
    table: Subject,
}

#[derive(Clone, Copy, ValueEnum)]
enum Subject {
    /// The commands' flags and arguments
    Flags,
    /// The keys of a node's file, and the variables
    Settings,
    /// What nodes serve at /metrics
    Metrics,
}

impl Reference {
    pub fn run(self, output: Output) -> Result<()> {
        match self.table {
            Subject::Flags => {
                let headings = ["Flag", "Commands", "Default", "Meaning"];
                print(output, &flags(), headings, flag_cells)
            }
            Subject::Settings => {
                let headings = ["Key", "Variable", "Range", "Default", "Meaning"];
                print(output, &describe_settings(), headings, setting_cells)
            }
            Subject::Metrics => {
                let headings = ["Name", "Type", "Labels", "Node", "Meaning"];
                print(output, &metrics()?, headings, metric_cells)
            }
        }
    }
}

fn print<Row: Serialize, const COLUMNS: usize>(
    output: Output,
    rows: &[Row],
    headings: [&str; COLUMNS],
    cells: fn(&Row) -> [String; COLUMNS],
) -> Result<()> {
    let head = [headings, ["---"; COLUMNS]].map(|line| line.map(String::from));
    let line = |cells: [String; COLUMNS]| {
        let cells = cells.map(|cell| cell.replace('|', r"\|"));
        format!("| {} |\n", cells.join(" | "))
    };
    let lines = head.into_iter().chain(rows.iter().map(cells));
    output.print(&rows, lines.map(line).collect::<String>())
}

/// Each word as code, with commas between.
fn code(words: impl IntoIterator<Item: AsRef<str>>) -> String {
    let quoted = words.into_iter().map(|word| format!("`{}`", word.as_ref()));
    quoted.collect::<Vec<_>>().join(", ")
}

/// A flag or an argument, with every command in which it is the same.
#[derive(Serialize)]
struct FlagRow {
    #[serde(flatten)]
    flag: Flag,
    commands: Vec<String>,
}

#[derive(PartialEq, Serialize)]
struct Flag {
    usage: String,
    choices: Vec<String>,
    variable: Option<String>,
    default: Option<String>,
    meaning: String,
}

impl Flag {
    fn of(arg: &Arg) -> Self {
        let takes_values = arg.get_action().takes_values();
        let values = arg.get_value_names().filter(|_| takes_values);
        let values = values.into_iter().flatten().map(ToString::to_string);
        let name = arg.get_long().map(|long| format!("--{long}"));
        let choices = arg.get_possible_values().into_iter();
        let choices = choices.filter(|choice| takes_values && !choice.is_hide_set());
        let help = arg.get_long_help().or(arg.get_help());
        let help = help.map(ToString::to_string).unwrap_or_default();
        let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
        // A default that clap does not apply itself stands at the end of the help.
        let written = (help.strip_suffix(']')).and_then(|it| it.rsplit_once(" [default: "));
        let applied = arg.get_default_values().iter();
        let applied: Vec<_> = applied.map(|value| value.to_string_lossy()).collect();
        Self {
            usage: name.into_iter().chain(values).collect::<Vec<_>>().join(" "),
            choices: choices.map(|choice| choice.get_name().into()).collect(),
            variable: arg.get_env().map(|name| name.to_string_lossy().into()),
            default: (written.map(|(_, default)| default.into()))
                .or_else(|| (!applied.is_empty()).then(|| applied.join(","))),
            meaning: written.map_or(&*help, |(meaning, _)| meaning).into(),
        }
    }
}

fn flags() -> Vec<FlagRow> {
    let mut rows = Vec::new();
    add_flags(&Cli::command(), &[], &mut rows);
    rows
}

/// `path` is the words that lead to the command after `proxima`. A flag that its subcommands inherit
/// is listed once, under the command itself.
fn add_flags(command: &Command, path: &[&str], rows: &mut Vec<FlagRow>) {
    let name = match path {
        [] => command.get_name().to_owned(),
        words => words.join(" "),
    };
    for arg in command.get_arguments().filter(|it| !it.is_hide_set()) {
        let flag = Flag::of(arg);
        match rows.iter_mut().find(|row| row.flag == flag) {
            Some(row) => row.commands.push(name.clone()),
            None => rows.push(FlagRow {
                flag,
                commands: vec![name.clone()],
            }),
        }
    }
    for inner in command.get_subcommands().filter(|it| !it.is_hide_set()) {
        add_flags(inner, &[path, &[inner.get_name()]].concat(), rows);
    }
}

fn flag_cells(FlagRow { flag, commands }: &FlagRow) -> [String; 4] {
    let choices = (!flag.choices.is_empty()).then(|| format!("One of {}", code(&flag.choices)));
    let variable = (flag.variable.as_ref()).map(|name| format!("Also in `{name}`"));
    let meaning = iter::once(flag.meaning.trim_end_matches('.').to_owned());
    let sentences: Vec<_> = meaning.chain(choices).chain(variable).collect();
    [
        code([&flag.usage]),
        code(commands),
        flag.default.clone().unwrap_or_default(),
        sentences.join(". ") + ".",
    ]
}

fn setting_cells(setting: &SettingDescription) -> [String; 5] {
    let range = setting.range.as_ref();
    [
        code(setting.key),
        code([&setting.variable]),
        range.map_or_else(String::new, |it| format!("{} to {}", it.start(), it.end())),
        setting.default.clone(),
        setting.meaning.clone(),
    ]
}

#[derive(Serialize)]
struct MetricRow {
    #[serde(flatten)]
    metric: MetricDescription,
    nodes: Vec<&'static str>,
}

fn metrics() -> Result<Vec<MetricRow>> {
    // With fewer than two shards there would be no lane, and so no family that has one for a label.
    let chain = NetworkSpec::new(2, 1).chain(Vec::new())?;
    let mut nodes = BTreeMap::<_, Vec<_>>::new();
    for (node, metrics) in [
        ("validator", proxima_validator::describe_metrics(&chain)?),
        (
            "coordinator",
            proxima_coordinator::describe_metrics(&chain)?,
        ),
    ] {
        for metric in metrics {
            nodes.entry(metric).or_default().push(node);
        }
    }
    let rows = nodes.into_iter();
    Ok(rows
        .map(|(metric, nodes)| MetricRow { metric, nodes })
        .collect())
}

fn metric_cells(MetricRow { metric, nodes }: &MetricRow) -> [String; 5] {
    [
        code([&metric.name]),
        metric.kind.clone(),
        code(&metric.labels),
        nodes.join(", "),
        metric.meaning.clone(),
    ]
}
