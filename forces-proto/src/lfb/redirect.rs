//! RedirectIn and RedirectOut (RFC 6956 section 5.4).

use super::setting::{Managed, Setting};

crate::lfb_class! {
    /// Brings the CE's packets into the data path.
    RedirectIn = 14, "1.0" [] -> ["PktsOut[]"] {
        /// Packets from the CE.
        1 ReadWrite [optional] NumPacketsReceived: u64,
    }

    /// Takes packets to the CE.
    RedirectOut = 15, "1.0" ["PktsIn"] -> [] {
        /// Packets to the CE.
        1 ReadWrite [optional] NumPacketsSent: u64,
    }
}

impl Managed for RedirectIn {
    fn settings() -> Vec<Setting> {
        vec![Setting::transient(Self::NumPacketsReceived)]
    }
}

impl Managed for RedirectOut {
    fn settings() -> Vec<Setting> {
        vec![Setting::transient(Self::NumPacketsSent)]
    }
}

impl RedirectIn {
    /// The RedirectIndex of an IPv4 packet that is to be routed.
    pub const TO_IPV4: u32 = 0;
    /// The RedirectIndex of an IPv6 packet that is to be routed.
    pub const TO_IPV6: u32 = 1;
    /// The RedirectIndex of an IP packet that comes with a MediaEncapInfoIndex.
    pub const TO_ENCAP: u32 = 2;

    /// The RedirectIndex of a whole frame that is to leave by `port`.
    pub const fn to_port(port: u32) -> u32 {
        Self::TO_ENCAP.saturating_add(port)
    }
}
