//! What the doctor has found.

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Nothing is wrong.
    Note,
    /// Some kinds of traffic would be lost.
    Warning,
    /// The FE would not start, or not forward.
    Fault,
}

/// One thing that was found, with the command that mends it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// How much the finding matters.
    pub severity: Severity,
    /// The finding and its remedy, for people to read.
    pub text: String,
}

/// Findings, in the order in which they were made.
#[derive(Default)]
pub struct Report(Vec<Finding>);

impl Report {
    pub fn add(&mut self, severity: Severity, text: impl Into<String>) {
        self.0.push(Finding { severity, text: text.into() });
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.add(Severity::Note, text);
    }

    pub fn warning(&mut self, text: impl Into<String>) {
        self.add(Severity::Warning, text);
    }

    pub fn fault(&mut self, text: impl Into<String>) {
        self.add(Severity::Fault, text);
    }

    pub fn into_findings(self) -> Vec<Finding> {
        self.0
    }
}

/// Runs a check, and returns a line for each of its findings.
#[cfg(test)]
pub fn lines_of(check: impl FnOnce(&mut Report)) -> Vec<String> {
    let mut report = Report::default();
    check(&mut report);
    report.0.iter().map(|finding| format!("{:?}: {}", finding.severity, finding.text)).collect()
}
