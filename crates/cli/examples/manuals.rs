//! Writes the manual pages to `DIR/man/man1` and the shell completions to `DIR/completions`, for packagers.
//!
//! ```sh
//! cargo run --example manuals -- DIR
//! ```

use std::io;
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory, Parser};
use clap_complete::Shell;
use clap_mangen::Man;
use plugindex::Cli;

#[derive(Parser)]
struct Arguments {
    /// The folder to write to
    dir: PathBuf,
}

fn main() -> io::Result<()> {
    let Arguments { dir } = Arguments::parse();
    let pages = dir.join("man/man1");
    let completions = dir.join("completions");
    fs_err::create_dir_all(&pages)?;
    fs_err::create_dir_all(&completions)?;

    // A page would have no text for the options that `-h` leaves out.
    let mut command = Cli::command()
        .mut_args(|option| option.hide_short_help(false))
        .disable_help_subcommand(true);
    command.build();
    write_pages(&command, &pages)?;
    fs_err::write(pages.join("influxdb3-plugin.1"), ".so man1/plugindex.1\n")?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Cli::command(), "plugindex", &completions)?;
    }
    Ok(())
}

/// Writes the page of a command, and those of its subcommands.
fn write_pages(command: &Command, folder: &Path) -> io::Result<()> {
    let source = concat!("plugindex ", env!("CARGO_PKG_VERSION"));
    Man::new(command.clone()).source(source).generate_to(folder)?;
    for subcommand in command.get_subcommands() {
        write_pages(subcommand, folder)?;
    }
    Ok(())
}
