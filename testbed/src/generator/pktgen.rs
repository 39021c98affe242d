//! A trial by the kernel's pktgen. The receiving interface's counter tells how many frames arrived.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;

use super::{CHECK_SEQUENCE, DIGITS, DRAIN_TIME, FIRST_PORT, FLOWS, Load, Path, Trial};

/// The control file of pktgen's thread on CPU 0.
const THREAD: &str = "kpktgend_0";

/// What pktgen has done.
struct Run {
    elapsed: Duration,
    /// The text of the device's control file afterwards.
    state: String,
}

pub(super) fn trial(path: &Path, load: &Load) -> Result<Trial> {
    ensure!(
        path.source.is_ipv4() == path.destination.is_ipv4(),
        "the addresses are of different families"
    );
    // This proves that the name is an interface's, before it is used as a file's.
    frames_received(&path.send)?;
    let received_before = frames_received(&path.receive)?;

    write_command(THREAD, &format!("add_device {}", path.send))?;
    let run = configure_and_run(path, load);
    let removed = write_command(THREAD, "rem_device_all");
    let Run { elapsed, state } = run?;
    removed?;

    let sent = number_after(&state, "pkts-sofar: ").context("pktgen has no count")?;
    let micros = number_after(&state, "Result: OK: ").unwrap_or(elapsed.as_micros() as u64);
    std::thread::sleep(DRAIN_TIME);
    Ok(Trial {
        rate: (sent as f64 * 1e6 / micros as f64).min(load.rate as f64),
        sent,
        received: frames_received(&path.receive)? - received_before,
        nanos: Histogram::new(DIGITS)?,
    })
}

fn configure_and_run(path: &Path, load: &Load) -> Result<Run> {
    let source_key = if path.source.is_ipv4() { "src_min" } else { "src6" };
    let destination_key = if path.source.is_ipv4() { "dst" } else { "dst6" };
    let settings = [
        format!("count {}", load.count),
        format!("pkt_size {}", load.size - CHECK_SEQUENCE),
        format!("ratep {}", load.rate),
        format!("dst_mac {}", path.router),
        format!("{source_key} {}", path.source),
        format!("{destination_key} {}", path.destination),
        format!("udp_src_min {FIRST_PORT}"),
        format!("udp_src_max {}", FIRST_PORT + FLOWS - 1),
    ];
    for setting in settings {
        write_command(&path.send, &setting)?;
    }

    // The write returns when the last frame is sent.
    let start = Instant::now();
    write_command("pgctrl", "start")?;
    let elapsed = start.elapsed();
    Ok(Run { elapsed, state: fs::read_to_string(control_file(&path.send))? })
}

fn control_file(name: &str) -> String {
    format!("/proc/thread-self/net/pktgen/{name}")
}

fn write_command(file: &str, command: &str) -> Result<()> {
    fs::write(control_file(file), format!("{command}\n"))
        .with_context(|| format!("pktgen refuses `{command}`; is its module loaded?"))
}

fn number_after(text: &str, label: &str) -> Option<u64> {
    let (_, rest) = text.split_once(label)?;
    let digits = rest.split(|character: char| !character.is_ascii_digit()).next()?;
    digits.parse().ok()
}

fn frames_received(interface: &str) -> Result<u64> {
    let table = fs::read_to_string("/proc/thread-self/net/dev")?;
    let counters =
        table.lines().find_map(|line| line.trim_start().strip_prefix(interface)?.strip_prefix(':'));
    // The first counter is of bytes.
    let frames = counters.and_then(|counters| counters.split_whitespace().nth(1));
    Ok(frames.with_context(|| format!("there is no interface {interface:?}"))?.parse()?)
}

#[cfg(test)]
mod tests {
    use super::number_after;

    #[test]
    fn a_number_ends_at_the_first_other_character() {
        let state = "pkts-sofar: 5000  errors: 0\nResult: OK: 999812(c1+d2) usec";
        assert_eq!(number_after(state, "pkts-sofar: "), Some(5000));
        assert_eq!(number_after(state, "Result: OK: "), Some(999_812));
        assert_eq!(number_after("Result: Idle", "Result: OK: "), None);
    }
}
