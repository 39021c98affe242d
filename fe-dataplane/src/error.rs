//! Why a data plane cannot start.

use std::error::Error;
use std::io;

/// A fault found at start-up, with its remedy. Nothing stays attached.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

impl StartError {
    /// A failed step. `remedy` may have advice for the system's error number.
    pub(crate) fn during(
        step: impl std::fmt::Display,
        error: &(dyn Error + 'static),
        remedy: impl Fn(i32) -> Option<String>,
    ) -> Self {
        let advice = errno(error).and_then(|errno| {
            remedy(errno).or_else(|| match errno {
                libc::EPERM => Some("run as root, outside any container that forbids BPF".into()),
                libc::ENOMEM | libc::ENOBUFS => {
                    Some("lower [capacity], or raise `ulimit -l`".into())
                }
                libc::EMFILE => Some("raise `ulimit -n`".into()),
                _ => None,
            })
        });
        let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        Self(format!("cannot {step}: {}{advice}", chain(error).last().unwrap_or(error)))
    }
}

impl From<forces_proto::Error> for StartError {
    fn from(error: forces_proto::Error) -> Self {
        Self(error.cause)
    }
}

impl From<io::Error> for StartError {
    fn from(error: io::Error) -> Self {
        Self(error.to_string())
    }
}

fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}

pub(crate) fn errno(error: &(dyn Error + 'static)) -> Option<i32> {
    chain(error).find_map(|error| error.downcast_ref::<io::Error>()?.raw_os_error())
}

/// Names the step that a result comes from.
pub(crate) trait During<T> {
    fn during(self, step: impl std::fmt::Display) -> Result<T, StartError>;
}

impl<T, E: Error + 'static> During<T> for Result<T, E> {
    fn during(self, step: impl std::fmt::Display) -> Result<T, StartError> {
        self.map_err(|error| StartError::during(step, &error, |_| None))
    }
}
