//! Makes one step of a commit fail, for tests. Without the feature `faults` no step does.

#[cfg(feature = "faults")]
thread_local! {
    static COUNTDOWN: std::cell::Cell<Option<u32>> = const { std::cell::Cell::new(None) };
}

/// Lets this many of the calling thread's system calls and allocations in the arena pass, and fails
/// the next. Returns whether an earlier fault was still to come.
#[cfg(feature = "faults")]
pub fn fail_after(steps: Option<u32>) -> bool {
    COUNTDOWN.replace(steps).is_some()
}

/// Stands before each such step.
pub(crate) fn step() -> std::io::Result<()> {
    #[cfg(feature = "faults")]
    if COUNTDOWN.replace(COUNTDOWN.get().and_then(|steps| steps.checked_sub(1))) == Some(0) {
        return Err(std::io::Error::from_raw_os_error(libc::ENOMEM));
    }
    Ok(())
}
