//! The LFB classes, under the names and IDs of RFC 5812, 6956 and 7391, and our own.
//!
//! Our own have names that start with `Ext-`, and IDs that are not registered with IANA.

mod basic_metadata_dispatch;
mod checks;
mod ether_classifier;
mod ether_encap;
mod ether_mac_in;
mod ether_mac_out;
mod ether_phy_cop;
mod ext_classifier;
mod ext_drops;
mod ext_ecmp;
mod ext_element;
mod ext_interface;
mod ext_meter;
mod ext_redirect_control;
mod ext_rpf;
mod fe_object;
mod fepo;
mod generic_scheduler;
pub mod metadata;
mod next_hop;
mod redirect;
mod ucast_lpm;
mod validator;

pub use basic_metadata_dispatch::*;
pub use ether_classifier::*;
pub use ether_encap::*;
pub use ether_mac_in::*;
pub use ether_mac_out::*;
pub use ether_phy_cop::*;
pub use ext_classifier::*;
pub use ext_drops::*;
pub use ext_ecmp::*;
pub use ext_element::*;
pub use ext_interface::*;
pub use ext_meter::*;
pub use ext_redirect_control::*;
pub use ext_rpf::*;
pub use fe_object::*;
pub use fepo::*;
pub use generic_scheduler::*;
pub use next_hop::*;
pub use redirect::*;
pub use ucast_lpm::*;
pub use validator::*;

/// Every class that is declared here, by ID.
pub fn classes() -> Vec<crate::model::Class> {
    vec![
        FEObject::class(),
        FEPO::class(),
        EtherPHYCop::class(),
        EtherMACIn::class(),
        EtherClassifier::class(),
        EtherEncap::class(),
        EtherMACOut::class(),
        IPv4Validator::class(),
        IPv6Validator::class(),
        IPv4UcastLPM::class(),
        IPv6UcastLPM::class(),
        IPv4NextHop::class(),
        IPv6NextHop::class(),
        RedirectIn::class(),
        RedirectOut::class(),
        BasicMetadataDispatch::class(),
        GenericScheduler::class(),
        ExtClassifier::class(),
        ExtMeter::class(),
        ExtEcmp::class(),
        ExtRedirectControl::class(),
        ExtDrops::class(),
        ExtElement::class(),
        ExtInterface::class(),
        ExtRpf::class(),
    ]
}
