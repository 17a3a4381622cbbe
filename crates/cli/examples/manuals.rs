//! Writes the manual pages to `DIR/man` and the shell completions to `DIR/completions`, for packagers.
//!
//! ```sh
//! cargo run --example manuals -- DIR
//! ```

use std::io;
use std::path::PathBuf;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use plugindex::Cli;

#[derive(Parser)]
struct Arguments {
    /// The folder to write to
    dir: PathBuf,
}

fn main() -> io::Result<()> {
    let Arguments { dir } = Arguments::parse();
    let pages = dir.join("man");
    let completions = dir.join("completions");
    fs_err::create_dir_all(&pages)?;
    fs_err::create_dir_all(&completions)?;

    clap_mangen::generate_to(Cli::command(), &pages)?;
    fs_err::write(pages.join("influxdb3-plugin.1"), ".so man1/plugindex.1\n")?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Cli::command(), "plugindex", &completions)?;
    }
    Ok(())
}
