//! Turns an interface's rows of Ext-RPF and Ext-Host into the flags that packets read.

use fe_abi::SourceChecks;
use fe_abi::host::Claims;
use forces_proto::lfb::{HostInterface, ReversePathCheck, ReversePathMode};

/// The checks of IPv4 and of IPv6.
pub fn source_checks(
    operator: Option<&ReversePathCheck>,
    host: Option<&HostInterface>,
) -> [SourceChecks; 2] {
    let host = host.copied().unwrap_or_default();
    if host.bridged {
        return [SourceChecks::NONE; 2];
    }
    let [mut ipv4, ipv6] = match operator {
        Some(row) => [row.ipv4, row.ipv6].map(|mode| operators_check(mode, row.use_default_route)),
        None => [SourceChecks::NONE; 2],
    };
    if host.source_check != ReversePathMode::Off {
        ipv4 = ipv4
            .with(SourceChecks::DEFAULT_ROUTE, !ipv4.has(SourceChecks::OPERATOR))
            .with(SourceChecks::HOST, true)
            .with(SourceChecks::HOST_STRICT, host.source_check != ReversePathMode::Loose)
            .with(SourceChecks::LEAVE_FAILURES, host.leave_failures);
    }
    [ipv4, ipv6]
}

fn operators_check(mode: ReversePathMode, use_default_route: bool) -> SourceChecks {
    if mode == ReversePathMode::Off {
        return SourceChecks::NONE;
    }
    SourceChecks::OPERATOR
        .with(SourceChecks::OPERATOR_STRICT, mode != ReversePathMode::Loose)
        .with(SourceChecks::DEFAULT_ROUTE, use_default_route)
}

/// The host's claims on IPv4 and on IPv6.
pub fn claims(host: Option<&HostInterface>) -> [Claims; 2] {
    let Some(host) = host else { return [Claims::NONE; 2] };
    if host.bridged {
        return [Claims::ALL.with(Claims::BRIDGED, true); 2];
    }
    // A check of sources finds the host's own by their routes.
    let ipv4 = Claims::DHCP
        .with(Claims::OWN_SOURCES, host.source_check == ReversePathMode::Off)
        .with(Claims::ALL, host.leave_ipv4);
    let ipv6 =
        Claims::NONE.with(Claims::DISCOVERY, host.proxy_nd).with(Claims::ALL, host.leave_ipv6);
    [ipv4, ipv6]
}
