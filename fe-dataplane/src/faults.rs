//! Makes one step of a commit fail, for tests. Without the feature `faults` no step fails.
//!
//! A step is a system call, or an allocation in the arena.

#[cfg(feature = "faults")]
thread_local! {
    /// How many more steps pass before one fails. `None` if no fault is to come.
    static COUNTDOWN: std::cell::Cell<Option<u32>> = const { std::cell::Cell::new(None) };
}

/// Lets this many of the calling thread's steps pass, and fails the next. Returns whether an
/// earlier fault was still to come.
#[cfg(feature = "faults")]
pub fn fail_after(steps: Option<u32>) -> bool {
    COUNTDOWN.replace(steps).is_some()
}

/// Counts a step, and fails if it is the chosen one. Call this before each step.
pub(crate) fn step() -> std::io::Result<()> {
    #[cfg(feature = "faults")]
    match COUNTDOWN.get() {
        None => {}
        Some(0) => {
            COUNTDOWN.set(None);
            return Err(std::io::Error::from_raw_os_error(libc::ENOMEM));
        }
        Some(steps) => COUNTDOWN.set(Some(steps - 1)),
    }
    Ok(())
}
