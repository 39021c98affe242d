//! IPv4Validator and IPv6Validator (RFC 6956 section 5.2).

use super::setting::{Managed, Setting};

crate::lfb_class! {
    /// Checks IPv4 headers.
    IPv4Validator = 8, "1.0" ["ValidatePktsIn"]
        -> ["IPv4UnicastOut", "IPv4MulticastOut", "ExceptionOut", "FailOut"] {
        /// Faults found.
        1 ReadWrite [optional] IPv4ValidatorStats: Ipv4ValidatorStats,
    }

    /// Checks IPv6 headers.
    IPv6Validator = 9, "1.0" ["ValidatePktsIn"]
        -> ["IPv6UnicastOut", "IPv6MulticastOut", "ExceptionOut", "FailOut"] {
        /// Faults found.
        1 ReadWrite [optional] IPv6ValidatorStats: Ipv6ValidatorStats,
    }
}

impl Managed for IPv4Validator {
    fn settings() -> Vec<Setting> {
        vec![Setting::transient(Self::IPv4ValidatorStats)]
    }
}

impl Managed for IPv6Validator {
    fn settings() -> Vec<Setting> {
        vec![Setting::transient(Self::IPv6ValidatorStats)]
    }
}

crate::lfb_struct! {
    /// IPv4Validator's counters.
    #[derive(Copy, Default)]
    Ipv4ValidatorStats = "IPv4ValidatorStatsType" {
        /// Packets with a short header, or a wrong version, header length or address.
        1 "badHeaderPkts" bad_header: u64,
        /// Packets with an impossible total length.
        2 "badTotalLengthPkts" bad_total_length: u64,
        /// Packets with a TTL of 0 or 1.
        3 "badTTLPkts" bad_ttl: u64,
        /// Packets with a wrong checksum.
        4 "badChecksumPkts" bad_checksum: u64,
    }

    /// IPv6Validator's counters.
    #[derive(Copy, Default)]
    Ipv6ValidatorStats = "IPv6ValidatorStatsType" {
        /// Packets with a short header, or a wrong version or address.
        1 "badHeaderPkts" bad_header: u64,
        /// Packets with an impossible payload length.
        2 "badTotalLengthPkts" bad_total_length: u64,
        /// Packets with a hop limit of 0 or 1.
        3 "badHopLimitPkts" bad_hop_limit: u64,
    }
}
