//! What can go wrong for a CE.

use forces_proto::ce::Failure;

/// A failed call.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The FE refused an operation.
    #[error("the FE refused {0}")]
    Refused(Failure),
    /// A value could not be encoded, or a response could not be decoded.
    #[error(transparent)]
    Data(#[from] forces_proto::Error),
    /// No FE came, or no response.
    #[error("timed out waiting for the FE")]
    Timeout,
    /// The association is over.
    #[error("the association is lost: {0}")]
    Lost(String),
    /// The system failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    /// The result code, if the FE refused an operation.
    pub fn code(&self) -> Option<forces_proto::Code> {
        if let Self::Refused(failure) = self { Some(failure.error.code) } else { None }
    }
}

/// The result of a call.
pub type Result<T = ()> = std::result::Result<T, Error>;
