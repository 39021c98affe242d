//! IPv6Validator (RFC 6956 section 5.2.2).

use fe_abi::Reason;

use super::ip::{Ip, Ipv6, ipv6};
use super::packet::{Packet, Step, stop};
use super::upper_layer::HOP_BY_HOP;
use super::validator::Validate;

impl Validate for Ipv6 {
    #[inline(always)]
    fn check_form(self, _: Packet<'_>) -> Step<u32> {
        if self.get::<u8>(0) >> 4 != 6 {
            return stop(Reason::WrongVersion);
        }
        Ok(u32::from(self.be16(ipv6::PAYLOAD_LENGTH)) + Self::SIZE)
    }

    #[inline(always)]
    fn has_usual_addresses(self) -> bool {
        let is_usual = |at| matches!(self.get::<u8>(at), 1..=0xfd);
        is_usual(ipv6::SOURCE) && is_usual(ipv6::DESTINATION)
    }

    #[inline(always)]
    fn has_options(self) -> bool {
        self.protocol() == HOP_BY_HOP
    }
}
