//! Turns signals into a request to stop.

use anyhow::Result;
use fe_control::Stop;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// The first SIGINT or SIGTERM asks for an orderly stop; the second ends the process.
pub fn stop_on_signal() -> Result<Stop> {
    let stop = Stop::new()?;
    let signals = Signals::new([SIGINT, SIGTERM])?;

    let for_thread = stop.clone();
    std::thread::spawn(move || handle(signals, &for_thread));
    Ok(stop)
}

fn handle(mut signals: Signals, stop: &Stop) {
    let mut arrivals = signals.forever();

    arrivals.next();
    stop.stop();

    if let Some(second) = arrivals.next() {
        let _ = emulate_default_handler(second);
    }
}
