//! What a test may need of the machine, and how to tell whether the machine has it.
//!
//! A test declares its needs as the reason for which libtest ignores it:
//! `#[ignore = "needs root, SCTP"]`. Plain `cargo test` therefore never counts it as passed.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fmt, fs};

use socket2::{Domain, Protocol, Socket, Type};

use crate::process::{Result, as_root, succeeds};
use crate::{paths, released};

/// One thing without which a test cannot run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Root,
    Sctp,
    NoSctp,
    /// Linux's own VLAN devices.
    Vlan,
    /// This version of Linux, or a later one.
    Linux(LinuxVersion),
    /// pktgen, and the virtio cards that lead only to each other.
    Guest,
    ReferenceCaptures,
    ReferenceRoutes,
    ReferenceXml,
    ReleasedProgram,
}

/// The words for each need in a test's attribute. [`Need::Linux`] is written as "Linux 6.6".
const NAMES: [(&str, Need); 9] = [
    ("root", Need::Root),
    ("SCTP", Need::Sctp),
    ("a kernel without SCTP", Need::NoSctp),
    ("802.1Q", Need::Vlan),
    ("the QEMU guest", Need::Guest),
    ("reference captures", Need::ReferenceCaptures),
    ("reference routes", Need::ReferenceRoutes),
    ("reference XML", Need::ReferenceXml),
    ("the released program", Need::ReleasedProgram),
];

impl Need {
    /// The needs in the reason for ignoring a test. `None` if the test is ignored for another reason.
    ///
    /// An unknown need is an error, so that a misspelling cannot keep a test from ever running.
    pub fn parse_list(reason: &str) -> Result<Option<Vec<Self>>> {
        let Some(list) = reason.strip_prefix("needs ") else {
            return Ok(None);
        };
        let needs = list.split(", ").map(Self::parse).collect::<Result<_>>()?;
        Ok(Some(needs))
    }

    fn parse(text: &str) -> Result<Self> {
        if let Some(version) = text.strip_prefix("Linux ").and_then(LinuxVersion::parse) {
            return Ok(Self::Linux(version));
        }
        match NAMES.iter().find(|(name, _)| *name == text) {
            Some((_, need)) => Ok(*need),
            None => Err(format!("{text:?} is none of the needs in {}", file!())),
        }
    }

    /// Whether this machine, outside QEMU, has what is needed.
    pub fn is_met(self) -> bool {
        match self {
            // A test is never skipped for want of root. The runner uses sudo, or fails.
            Self::Root => true,
            Self::Sctp => has_sctp(),
            Self::NoSctp => !has_sctp(),
            Self::Vlan => has_vlan_devices(),
            Self::Linux(oldest) => LinuxVersion::running().is_none_or(|running| running >= oldest),
            Self::Guest => false,
            Self::ReferenceCaptures => reference_folder().join("captures").exists(),
            Self::ReferenceRoutes => reference_folder().join("routes").exists(),
            Self::ReferenceXml => reference_folder().join("lfb").exists(),
            Self::ReleasedProgram => env::var_os(released::VARIABLE).is_some(),
        }
    }

    /// What the user can do to run a test that lacks this need.
    pub fn remedy(self) -> Option<&'static str> {
        match self {
            Self::Root | Self::NoSctp | Self::Linux(_) => None,
            Self::Sctp | Self::Vlan | Self::Guest => Some("run `cargo xtask guest`"),
            Self::ReferenceCaptures | Self::ReferenceRoutes | Self::ReferenceXml => {
                Some("set $FORCES_REFERENCE")
            }
            Self::ReleasedProgram => Some("run `cargo xtask upgrade`"),
        }
    }
}

impl fmt::Display for Need {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Self::Linux(LinuxVersion { major, minor }) = self {
            return write!(formatter, "Linux {major}.{minor}");
        }
        let (name, _) = NAMES.iter().find(|(_, need)| need == self).ok_or(fmt::Error)?;
        formatter.write_str(name)
    }
}

/// The first two numbers of a kernel's release.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct LinuxVersion {
    major: u32,
    minor: u32,
}

impl LinuxVersion {
    fn running() -> Option<Self> {
        Self::parse(&fs::read_to_string("/proc/sys/kernel/osrelease").ok()?)
    }

    fn parse(release: &str) -> Option<Self> {
        let mut numbers = release.split(|character: char| !character.is_ascii_digit());
        let major = numbers.next()?.parse().ok()?;
        let minor = numbers.next()?.parse().ok()?;
        Some(Self { major, minor })
    }
}

/// Opening a socket loads the module, if there is one.
fn has_sctp() -> bool {
    Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)).is_ok()
}

/// Tries to make a VLAN device, in a namespace that ends with the attempt.
fn has_vlan_devices() -> bool {
    let script = "ip link add a type veth peer name b && ip link add link a name v type vlan id 9";
    succeeds(&mut as_root(Command::new("unshare").args(["--net", "sh", "-c", script])))
}

/// The folder in which `forces_testbed::reference` looks.
fn reference_folder() -> PathBuf {
    match env::var_os("FORCES_REFERENCE") {
        Some(folder) => folder.into(),
        None => paths::repository().join("../shared"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_lists_needs() {
        let linux = Need::Linux(LinuxVersion { major: 6, minor: 6 });
        let needs = Need::parse_list("needs root, SCTP, Linux 6.6");
        assert_eq!(needs, Ok(Some(vec![Need::Root, Need::Sctp, linux])));
        assert_eq!(linux.to_string(), "Linux 6.6");
        assert_eq!(Need::Vlan.to_string(), "802.1Q");
    }

    #[test]
    fn another_reason_lists_none_and_a_misspelt_need_is_refused() {
        assert_eq!(Need::parse_list("it takes an hour"), Ok(None));
        assert!(Need::parse_list("needs root, STCP").unwrap_err().contains("\"STCP\""));
    }

    #[test]
    fn versions_are_compared_by_their_numbers() {
        let releases = ["5.15.0-91-generic\n", "6.1.0-30-amd64", "6.6", "6.12-rc1", "7.0.1"];
        let versions = releases.map(|release| LinuxVersion::parse(release).unwrap());
        assert!(versions.is_sorted_by(|older, newer| older < newer));
    }
}
