//! The exit statuses, and the report of the error that ends a command.

use std::io;
use std::process::ExitCode;

use anyhow::Error;
use forces_daemon::{Refusal, RefusalKind};

/// The statuses as `--help` explains them. clap itself exits with 2.
pub const HELP: &str = "\
Exit status: 0 done; 1 failed; 2 wrong arguments; 3 a capture was decoded in part;
4 the CE or an FE cannot be reached; 5 an FE has refused.";

/// Any failure that has no status of its own.
const FAILED: u8 = 1;
/// Some traffic of a capture could not be decoded.
pub const DECODED_IN_PART: u8 = 3;
/// The CE or an FE cannot be reached.
const UNREACHABLE: u8 = 4;
/// An FE has refused a request.
const REFUSED: u8 = 5;
/// What a shell reports for a program that Ctrl-C ended.
pub const INTERRUPTED: u8 = 130;

/// Prints `error`, and returns the status to exit with.
pub fn report(error: &Error) -> ExitCode {
    // A reader such as `head` closes the pipe once it has read enough.
    if is_broken_pipe(error) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {}", message(error));
    status(error).into()
}

fn is_broken_pipe(error: &Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn message(error: &Error) -> String {
    // Files and peers supply parts of the message, so it may hold anything.
    format!("{error:#}").replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

fn status(error: &Error) -> u8 {
    match error.downcast_ref::<Refusal>().map(|refusal| refusal.kind) {
        Some(RefusalKind::Unreachable) => UNREACHABLE,
        Some(RefusalKind::Refused) => REFUSED,
        _ => FAILED,
    }
}

#[cfg(test)]
mod tests {
    use anyhow::anyhow;

    use super::*;

    fn refusal(kind: RefusalKind) -> Error {
        Refusal { kind, message: "no".into() }.into()
    }

    #[test]
    fn the_status_tells_refusals_apart() {
        assert_eq!(status(&refusal(RefusalKind::Unreachable)), 4);
        assert_eq!(status(&refusal(RefusalKind::Refused).context("while applying")), 5);
        assert_eq!(status(&anyhow!("anything else")), 1);
    }

    #[test]
    fn a_message_keeps_its_causes_and_lines_but_no_escapes() {
        let error = anyhow!("one\ntwo\x1b[2J").context("cannot read");
        assert_eq!(message(&error), "cannot read: one\ntwo\u{fffd}[2J");
    }
}
