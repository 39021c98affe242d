//! What each of the data path's reasons means to the CE.

use fe_abi::{Class, Reason};
use forces_proto::lfb::metadata::Exception;

/// The bytes of an IPv4 header without options.
const IPV4_MIN_HEADER: usize = 20;
/// The bits of an IPv4 header's first byte that hold the header's length, in 32-bit words.
const IPV4_IHL_MASK: u8 = 0x0f;

// The types of IPv4 options, by their names in Linux.
const IPOPT_END: u8 = 0;
const IPOPT_NOOP: u8 = 1;
const IPOPT_RA: u8 = 148;

/// How far a packet got. Each step adds metadata to that of the step before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// No next hop has accepted the packet.
    BeforeNextHop,
    /// The packet has a MediaEncapInfoIndex. If it was routed, it also has a next hop.
    PastNextHop,
    /// The packet has an L2PortID.
    PastEncap,
}

/// Why a packet has reached RedirectOut, in the terms of RFC 6956.
pub struct Cause {
    /// `None` for a packet that has come by an ordinary output.
    pub exception: Option<Exception>,
    pub progress: Progress,
}

impl Cause {
    /// Translates the reason for which a packet of `family` left the fast path.
    pub fn new(reason: Reason, family: Class, packet: &[u8]) -> Self {
        use Progress::{BeforeNextHop, PastEncap, PastNextHop};

        // There is no wildcard, so that a new reason does not compile until it is translated.
        match reason {
            Reason::Classified | Reason::Multicast | Reason::RuleRedirect => {
                Self::ordinary(BeforeNextHop)
            }
            Reason::Local => Self::ordinary(PastNextHop),

            Reason::ClassifyNoMatching => Self::early(Exception::ClassifyNoMatching),
            Reason::Expired if family == Class::V4 => Self::early(Exception::BadTTL),
            Reason::Expired => Self::early(Exception::IPv6HopLimitZero),
            Reason::Options => Self::early(options_exception(family, packet)),
            Reason::SourceException => Self::early(Exception::SrcAddressException),
            Reason::DestinationException => Self::early(Exception::DstAddressException),
            Reason::LeftToHost | Reason::ReservedAddress | Reason::ProxyDiscovery => {
                Self::early(Exception::AnyUnrecognizedExceptionCase)
            }
            Reason::NoRoute => Self::early(Exception::LPMLookupFailed),
            Reason::HopSelectorInvalid => Self::early(Exception::HopSelectorInvalid),
            Reason::NoNextHop | Reason::NoGroup => Self::early(Exception::NextHopLookupFailed),
            Reason::FragRequired => Self::early(Exception::FragRequired),

            Reason::EncapIndexInvalid => {
                Self::exception(Exception::MediaEncapInfoIndexInvalid, PastNextHop)
            }
            Reason::NoEncap => Self::exception(Exception::EncapTableLookupFailed, PastNextHop),
            Reason::NoDispatch => Self::exception(Exception::MetadataNoMatching, PastEncap),

            // The data path drops these packets, so they never reach RedirectOut.
            Reason::FeDisabled
            | Reason::PhyDown
            | Reason::MacInDown
            | Reason::NotLocal
            | Reason::Runt
            | Reason::ShortHeader
            | Reason::WrongVersion
            | Reason::BadHeaderLength
            | Reason::BadTotalLength
            | Reason::BadChecksum
            | Reason::MartianSource
            | Reason::MartianDestination
            | Reason::Discard
            | Reason::EgressDown
            | Reason::EgressTooLong
            | Reason::NoHeadroom
            | Reason::EgressGone
            | Reason::Unclassifiable
            | Reason::RuleDrop
            | Reason::MeterDrop
            | Reason::TooManyTags
            | Reason::ReversePathFailed
            | Reason::SourceDiscarded
            | Reason::UnknownPort
            | Reason::Encapsulated => Self::ordinary(BeforeNextHop),
        }
    }

    fn ordinary(progress: Progress) -> Self {
        Self { exception: None, progress }
    }

    fn exception(exception: Exception, progress: Progress) -> Self {
        Self { exception: Some(exception), progress }
    }

    /// An exception that is raised before a next hop has accepted the packet.
    fn early(exception: Exception) -> Self {
        Self::exception(exception, Progress::BeforeNextHop)
    }
}

/// The exception for a packet with IPv4 options or an IPv6 hop-by-hop header.
fn options_exception(family: Class, packet: &[u8]) -> Exception {
    if family != Class::V4 {
        Exception::IPv6NextHeaderHBH
    } else if has_router_alert(packet) {
        Exception::RouterAlertOptions
    } else {
        Exception::IPv4HeaderLengthMismatch
    }
}

/// Whether an IPv4 packet has the Router Alert option. A malformed option ends the search.
fn has_router_alert(packet: &[u8]) -> bool {
    let Some(first_byte) = packet.first() else { return false };
    let header_length = usize::from(first_byte & IPV4_IHL_MASK) * 4;
    let Some(mut options) = packet.get(IPV4_MIN_HEADER..header_length) else { return false };

    loop {
        let option_length = match options {
            [IPOPT_RA, ..] => return true,
            [IPOPT_END, ..] => return false,
            [IPOPT_NOOP, ..] => 1,
            // An option's length includes the two bytes of its type and its length.
            [_, length @ 2..=u8::MAX, ..] => usize::from(*length),
            _ => return false,
        };
        let Some(rest) = options.get(option_length..) else { return false };
        options = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ipv4_with_options(options: &[u8]) -> Vec<u8> {
        let mut packet = vec![0; IPV4_MIN_HEADER];
        packet.extend(options);
        packet[0] = 0x40 | (packet.len() / 4) as u8;
        packet
    }

    #[test]
    fn router_alert_is_found_behind_other_options() {
        for options in [
            &[IPOPT_RA, 4, 0, 0][..],
            &[IPOPT_NOOP, IPOPT_NOOP, IPOPT_RA, 4, 0, 0, 0, 0],
            &[7, 3, 4, IPOPT_RA, 4, 0, 0, 0],
        ] {
            assert!(has_router_alert(&ipv4_with_options(options)), "{options:?}");
        }
    }

    #[test]
    fn the_search_skips_data_and_stops_at_the_end_or_at_a_bad_length() {
        for options in [
            &[][..],
            &[7, 4, IPOPT_RA, IPOPT_RA],
            &[IPOPT_END, 2, IPOPT_RA, 4],
            &[7, 0, IPOPT_RA, 4],
            &[7, 1, IPOPT_RA, 4],
            &[7, 200, IPOPT_RA, 4],
        ] {
            let mut packet = ipv4_with_options(options);
            packet.push(IPOPT_RA);
            assert!(!has_router_alert(&packet), "{options:?}");
        }
        assert!(!has_router_alert(&[]));
        assert!(!has_router_alert(&[0x4f]));
    }

    #[test]
    fn the_validators_exceptions_depend_on_the_family() {
        let alert = ipv4_with_options(&[IPOPT_RA, 4, 0, 0]);
        let other = ipv4_with_options(&[IPOPT_NOOP; 4]);
        for (reason, family, packet, expected) in [
            (Reason::Expired, Class::V4, &other, Exception::BadTTL),
            (Reason::Expired, Class::V6, &other, Exception::IPv6HopLimitZero),
            (Reason::Options, Class::V4, &alert, Exception::RouterAlertOptions),
            (Reason::Options, Class::V4, &other, Exception::IPv4HeaderLengthMismatch),
            (Reason::Options, Class::V6, &alert, Exception::IPv6NextHeaderHBH),
        ] {
            assert_eq!(Cause::new(reason, family, packet).exception, Some(expected));
        }
    }
}
