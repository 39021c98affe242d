//! Asks how mirrored FEs differ from Linux, or would.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use fe_control::Severity;
use forces_daemon::{Client, FeStatus, MirrorDifference};
use forces_image::DifferencePolicy;
use forces_mirror::Note;

use super::Line;

/// A CE that has been stopped still accepts connections.
const CE_TIMEOUT: Duration = Duration::from_secs(5);

/// The mirror that a ROUTER.toml describes.
pub struct PlannedMirror {
    pub namespace: Option<File>,
    pub policy: DifferencePolicy,
}

/// The differences that the CE at `socket` reports. If it has no mirror, those that `planned` would have.
pub fn examine(socket: PathBuf, planned: Option<&PlannedMirror>) -> Vec<Line> {
    let mut lines = Vec::new();
    let statuses = ask_ce(socket).unwrap_or_else(|cause| {
        lines.push(Line::note(format!("the CE cannot say how its FEs differ from Linux: {cause}")));
        Vec::new()
    });
    for fe in &statuses {
        let subject = format!("FE {} differs", fe.id);
        lines.extend(fe.differences.iter().map(|difference| line(&subject, difference)));
        lines.extend(fe.notes.iter().map(|note| Line::note(format!("FE {}: {note}", fe.id))));
    }

    if let Some(planned) = planned
        && !statuses.iter().any(|fe| fe.mirrored)
    {
        match find_hooks(planned.namespace.as_ref()) {
            Ok(notes) => lines.extend(foretell(&notes, &planned.policy)),
            Err(error) => lines.push(Line::fault(format!("cannot enter the namespace: {error}"))),
        }
    }
    lines
}

/// The status of each FE. There are none if there is no socket.
fn ask_ce(socket: PathBuf) -> Result<Vec<FeStatus>, String> {
    if matches!(socket.try_exists(), Ok(false)) {
        return Ok(Vec::new());
    }
    let (sender, receiver) = mpsc::channel();
    let ask = move || sender.send(Client(socket).statuses());
    std::thread::Builder::new().spawn(ask).map_err(|error| error.to_string())?;
    let answer = receiver.recv_timeout(CE_TIMEOUT).map_err(|_| "it does not answer")?;
    answer.map_err(|refusal| refusal.message)
}

fn find_hooks(namespace: Option<&File>) -> io::Result<Vec<Note>> {
    let find = || Ok(forces_mirror::find_hooks());
    match namespace {
        Some(file) => forces_netlink::within(file.as_fd(), find),
        None => find(),
    }
}

/// What a mirror with this policy would make of the notes.
fn foretell(notes: &[Note], policy: &DifferencePolicy) -> Vec<Line> {
    let mut lines = Vec::new();
    for mut difference in notes.iter().filter_map(MirrorDifference::of) {
        if !policy.left_to_linux.contains(&difference.kind) {
            difference.is_acknowledged = policy.acknowledged.contains(&difference.kind);
            lines.push(line("the FE would differ", &difference));
        }
    }
    lines
}

fn line(subject: &str, difference: &MirrorDifference) -> Line {
    let text = format!("{subject} from Linux ({}): {difference}", difference.kind);
    if difference.is_acknowledged {
        Line::note(format!("{text}; it is acknowledged"))
    } else {
        Line { severity: Severity::Warning, text: format!("{text}; {}", difference.remedy()) }
    }
}

#[cfg(test)]
mod tests {
    use forces_image::DifferenceKind::{Bpf, Netfilter, Tc};

    use super::*;

    #[test]
    fn only_a_difference_that_the_file_does_not_settle_is_a_warning() {
        let notes = [Netfilter, Tc, Bpf].map(|kind| Note::difference(kind, "a hook", ""));
        let policy = DifferencePolicy { acknowledged: [Tc].into(), left_to_linux: [Bpf].into() };
        let lines = foretell(&notes, &policy);
        let severities: Vec<_> = lines.iter().map(|line| line.severity).collect();
        assert_eq!(severities, [Severity::Warning, Severity::Note]);
        assert!(lines[0].text.contains("leave_to_linux = [\"netfilter\"]"), "{}", lines[0].text);
    }
}
