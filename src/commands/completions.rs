use anyhow::Result;
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;

use crate::{Cli, output::Output};

const EXAMPLES: &str = "\
Examples:
  source <(proxima completions bash)
  proxima completions fish > ~/.config/fish/completions/proxima.fish";

/// Print a shell's completion script
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Completions {
    /// The shell that is to read it
    shell: Shell,
}

impl Completions {
    pub fn run(self, output: Output) -> Result<()> {
        // The generators list hidden commands too.
        let all = Cli::command();
        let shown = all.get_subcommands().filter(|it| !it.is_hide_set());
        let mut command = Command::new("proxima")
            .version(env!("CARGO_PKG_VERSION"))
            .args(all.get_arguments())
            .subcommands(shown);
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "proxima", &mut script);
        let script = String::from_utf8_lossy(&script);
        output.print(&script, &script)
    }
}
