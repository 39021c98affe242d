//! Why a data plane cannot start.

use std::error::Error;
use std::fmt::Display;
use std::io;

/// A fault found at start-up, with its remedy. Nothing stays attached.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

impl StartError {
    /// An error with the text of `message`.
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    /// The error of a failed step, in the form "cannot STEP: CAUSE; ADVICE".
    ///
    /// `remedy` is asked for advice on the system's error number, if `error` has one. Where it
    /// has none, general advice is given for the common numbers.
    pub(crate) fn during(
        step: impl Display,
        error: &(dyn Error + 'static),
        remedy: impl Fn(i32) -> Option<String>,
    ) -> Self {
        let root_cause = causes(error).last().unwrap_or(error);
        let advice = errno(error).and_then(|errno| remedy(errno).or_else(|| general_remedy(errno)));
        match advice {
            Some(advice) => Self(format!("cannot {step}: {root_cause}; {advice}")),
            None => Self(format!("cannot {step}: {root_cause}")),
        }
    }
}

impl From<forces_proto::Error> for StartError {
    fn from(error: forces_proto::Error) -> Self {
        Self(error.cause)
    }
}

impl From<io::Error> for StartError {
    fn from(error: io::Error) -> Self {
        Self::new(error)
    }
}

/// Advice on an error number that holds for any step.
fn general_remedy(errno: i32) -> Option<String> {
    let advice = match errno {
        libc::EPERM => "run as root, outside any container that forbids BPF",
        libc::ENOMEM | libc::ENOBUFS => "lower [capacity], or raise `ulimit -l`",
        libc::EMFILE => "raise `ulimit -n`",
        _ => return None,
    };
    Some(advice.into())
}

/// An error, then its source, then the source of that, and so on.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}

/// The system's error number, from the first of an error's causes that has one.
pub(crate) fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
}

/// Names the step that a result comes from.
pub(crate) trait During<T> {
    /// Turns an error into a [`StartError`]. `step` completes the words "cannot ...".
    fn during(self, step: impl Display) -> Result<T, StartError>;
}

impl<T, E: Error + 'static> During<T> for Result<T, E> {
    fn during(self, step: impl Display) -> Result<T, StartError> {
        self.map_err(|error| StartError::during(step, &error, |_| None))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, thiserror::Error)]
    #[error("a library's own words")]
    struct Wrapper(#[source] io::Error);

    fn message(errno: i32, remedy: Option<&str>) -> String {
        let error = Wrapper(io::Error::from_raw_os_error(errno));
        StartError::during("attach", &error, |_| remedy.map(String::from)).to_string()
    }

    #[test]
    fn a_message_has_the_step_and_the_root_cause() {
        let cause = io::Error::from_raw_os_error(libc::EIO);
        assert_eq!(message(libc::EIO, None), format!("cannot attach: {cause}"));
    }

    #[test]
    fn a_steps_own_advice_comes_before_the_general_advice() {
        assert!(message(libc::EMFILE, None).ends_with("; raise `ulimit -n`"));
        assert!(message(libc::EMFILE, Some("close some")).ends_with("; close some"));
    }
}
