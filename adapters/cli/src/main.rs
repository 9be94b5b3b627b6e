//! The `kith` command.

mod commands;
mod delays_file;
mod formulas;
mod logs;
mod output;
mod running;
mod trust_file;

use std::process::ExitCode;

use clap::Parser;

use crate::output::{Answer, Output};

/// It reuses the buffers of vertices, where the system's allocator maps fresh pages for each.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Byzantine consensus in which each node chooses whom it trusts.
#[derive(Parser)]
#[command(name = "kith", version)]
struct Cli {
    /// Print the result as one JSON object on standard output. A node also logs JSON lines.
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.command.run(Output::new(cli.json)) {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
