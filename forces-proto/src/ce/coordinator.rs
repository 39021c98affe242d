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
    /// The step that follows this one, given whether this one succeeded everywhere.
    pub fn next(self, succeeded: bool) -> Option<Self> {
        match self {
            Self::Prepare if succeeded => Some(Self::Record),
            Self::Prepare => Some(Self::Abort),

            Self::Record if succeeded => Some(Self::Commit),
            Self::Record => Some(Self::Abort),

            Self::Commit if succeeded => Some(Self::Complete),
            Self::Commit => Some(Self::Unrecord),

            Self::Unrecord if succeeded => Some(Self::Abort),
            // A record that cannot be taken back stands.
            Self::Unrecord => Some(Self::Complete),

            Self::Complete | Self::Abort => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Step::{self, Abort, Commit, Complete, Prepare, Record, Unrecord};

    fn run(failing: &[Step]) -> Vec<Step> {
        std::iter::successors(Some(Prepare), |step| step.next(!failing.contains(step))).collect()
    }

    #[test]
    fn a_change_is_completed_exactly_if_it_stays_in_the_record() {
        assert_eq!(run(&[]), [Prepare, Record, Commit, Complete]);
        assert_eq!(run(&[Prepare]), [Prepare, Abort]);
        assert_eq!(run(&[Record]), [Prepare, Record, Abort]);
        assert_eq!(run(&[Commit]), [Prepare, Record, Commit, Unrecord, Abort]);
        assert_eq!(run(&[Commit, Unrecord]), [Prepare, Record, Commit, Unrecord, Complete]);
    }
}
