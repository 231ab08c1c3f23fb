//! The start and the end of a program's `main`.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::{self, ExitCode};
use std::{env, fs};

use clap::error::ErrorKind;
use clap::{Command, Parser};
use clap_complete::Shell;

/// Parses the command line. `--generate-docs DIR`, a hidden option for packagers, instead writes the
/// program's man pages and shell completions under `DIR`, laid out as under `/usr/share`, and exits.
pub fn parse_args<Args: Parser>() -> Args {
    let args: Vec<OsString> = env::args_os().collect();
    match &args[..] {
        [_, option, share] if option == "--generate-docs" => {
            match write_docs(Args::command(), share.as_ref()) {
                Ok(()) => process::exit(0),
                Err(error) => {
                    clap::Error::raw(ErrorKind::Io, format!("cannot write {share:?}: {error}\n")).exit()
                }
            }
        }
        _ => Args::parse_from(args),
    }
}

/// Turns a program's outcome into its exit code, with the reason for a failure on standard error.
pub fn exit_code(outcome: Result<(), impl Display>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let _nowhere_else_to_tell = writeln!(io::stderr(), "error: {error:#}");
    ExitCode::FAILURE
}

fn write_docs(mut command: Command, share: &Path) -> io::Result<()> {
    let directory = |name| {
        let path = share.join(name);
        fs::create_dir_all(&path).map(|()| path)
    };
    clap_mangen::generate_to(command.clone(), directory("man/man1")?)?;
    let program = command.get_name().to_owned();
    for (shell, folder, file) in [
        (Shell::Bash, "bash-completion/completions", program.clone()),
        (Shell::Zsh, "zsh/vendor-completions", format!("_{program}")),
        (Shell::Fish, "fish/vendor_completions.d", format!("{program}.fish")),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, &program, &mut script);
        fs::write(directory(folder)?.join(file), script)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn docs_are_written_for_every_subcommand_and_shell() {
        let share = tempfile::tempdir().unwrap();
        write_docs(Command::new("demo").subcommand(Command::new("reload")), share.path()).unwrap();
        for file in [
            "man/man1/demo.1",
            "man/man1/demo-reload.1",
            "bash-completion/completions/demo",
            "zsh/vendor-completions/_demo",
            "fish/vendor_completions.d/demo.fish",
        ] {
            assert!(fs::read_to_string(share.path().join(file)).unwrap().contains("reload"), "{file}");
        }
    }
}
