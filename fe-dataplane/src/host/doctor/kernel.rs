//! Checks the kernel's version and configuration.

use std::fs;
use std::path::Path;

use socket2::{Socket, Type};

use super::report::Report;
use crate::kernel_types::VMLINUX_BTF;

/// The oldest kernel that runs the XDP program.
const OLDEST_SUPPORTED: KernelVersion = KernelVersion { major: 6, minor: 1 };

/// The first two numbers of a release of Linux.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KernelVersion {
    pub major: u32,
    pub minor: u32,
}

impl KernelVersion {
    /// Parses a release such as `6.12.9-amd64`. A number that is missing counts as 0.
    fn parse(release: &str) -> Self {
        let parts = release.split(|character: char| !character.is_ascii_digit());
        let mut numbers = parts.map_while(|part| part.parse().ok());
        let major = numbers.next().unwrap_or(0);
        let minor = numbers.next().unwrap_or(0);
        Self { major, minor }
    }
}

/// What the doctor knows of the running kernel.
pub struct KernelFacts {
    pub version: KernelVersion,
    has_btf: bool,
    has_af_xdp: bool,
    /// Whether eBPF is compiled to machine code.
    has_jit: bool,
}

impl KernelFacts {
    pub fn read() -> Self {
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Self {
            version: KernelVersion::parse(&release),
            has_btf: Path::new(VMLINUX_BTF).exists(),
            has_af_xdp: has_af_xdp(),
            has_jit: has_jit(),
        }
    }
}

fn has_af_xdp() -> bool {
    match Socket::new(libc::AF_XDP.into(), Type::RAW, None) {
        Ok(_) => true,
        // Any other error, such as a lack of privileges, says nothing against the kernel.
        Err(error) => error.raw_os_error() != Some(libc::EAFNOSUPPORT),
    }
}

/// A setting that cannot be read counts as on.
fn has_jit() -> bool {
    match fs::read_to_string("/proc/sys/net/core/bpf_jit_enable") {
        Ok(setting) => setting.trim() != "0",
        Err(_) => true,
    }
}

pub fn check(report: &mut Report, kernel: &KernelFacts) {
    if kernel.version < OLDEST_SUPPORTED {
        let KernelVersion { major, minor } = kernel.version;
        report.fault(format!("this is Linux {major}.{minor}; use 6.1 or later"));
    }
    if !kernel.has_btf {
        report.fault("the kernel has no BTF; use one with CONFIG_DEBUG_INFO_BTF");
    }
    if !kernel.has_af_xdp {
        report.fault("the kernel has no AF_XDP; use one with CONFIG_XDP_SOCKETS");
    }
    if !kernel.has_jit {
        report.warning("eBPF is interpreted; run `sysctl net.core.bpf_jit_enable=1`");
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::lines_of;
    use super::*;

    #[test]
    fn versions_compare_by_number() {
        let parse = KernelVersion::parse;
        assert_eq!(parse("6.12.9-amd64\n"), KernelVersion { major: 6, minor: 12 });
        assert_eq!(parse(""), KernelVersion { major: 0, minor: 0 });
        assert!(parse("6.10.0") > parse("6.6.30"));
        assert!(parse("7.0-rc1") > parse("6.19.0"));
    }

    #[test]
    fn the_oldest_supported_kernel_has_no_findings() {
        let kernel = KernelFacts {
            version: OLDEST_SUPPORTED,
            has_btf: true,
            has_af_xdp: true,
            has_jit: true,
        };
        assert!(lines_of(|report| check(report, &kernel)).is_empty());
    }

    #[test]
    fn each_thing_that_a_kernel_lacks_is_reported() {
        let version = KernelVersion::parse("5.15.0");
        let kernel = KernelFacts { version, has_btf: false, has_af_xdp: false, has_jit: false };
        assert_eq!(
            lines_of(|report| check(report, &kernel)),
            [
                "Fault: this is Linux 5.15; use 6.1 or later",
                "Fault: the kernel has no BTF; use one with CONFIG_DEBUG_INFO_BTF",
                "Fault: the kernel has no AF_XDP; use one with CONFIG_XDP_SOCKETS",
                "Warning: eBPF is interpreted; run `sysctl net.core.bpf_jit_enable=1`",
            ]
        );
    }
}
