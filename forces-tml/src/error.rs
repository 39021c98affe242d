//! The I/O errors that several layers of a transport report.

use std::fmt::Display;
use std::io::{self, ErrorKind};

/// The error for a read that finds the end of a connection.
pub fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the peer closed the connection")
}

/// The error for bytes, from a peer or a file, that are not what they should be.
pub fn invalid_data(cause: impl Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}
