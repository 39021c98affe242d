//! The order of steps that makes a change on all of several FEs, or on none.

/// A step of two-phase commit across FEs (RFC 5810 section 4.3.1.2).
///
/// The CE's durable record is the truth: whenever it becomes an FE's master, it makes the FE agree
/// with the record. So an FE that misses a step, or a CE that dies in one, ends up where the others do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Have every FE check the change and reserve room.
    Prepare,
    /// Write the change to the record.
    Record,
    /// Send every FE COMMIT.
    Commit,
    /// Write back what the record had before.
    Unrecord,
    /// The last step: send TRCOMP. The change is made.
    Complete,
    /// The last step: send ABT, which also undoes a commit. The change is not made.
    Abort,
}

impl Step {
    /// What follows this step, if it succeeded everywhere or if it did not.
    pub fn next(self, succeeded: bool) -> Option<Self> {
        Some(match (self, succeeded) {
            (Self::Prepare, true) => Self::Record,
            (Self::Record, true) => Self::Commit,
            (Self::Commit, false) => Self::Unrecord,
            // A record that cannot be taken back stands.
            (Self::Commit, true) | (Self::Unrecord, false) => Self::Complete,
            (Self::Prepare | Self::Record, false) | (Self::Unrecord, true) => Self::Abort,
            (Self::Complete | Self::Abort, _) => return None,
        })
    }
}
