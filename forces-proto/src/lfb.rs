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
mod ext_host;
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
mod setting;
mod ucast_lpm;
mod validator;

use std::sync::LazyLock;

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
pub use ext_host::*;
pub use ext_interface::*;
pub use ext_meter::*;
pub use ext_redirect_control::*;
pub use ext_rpf::*;
pub use fe_object::*;
pub use fepo::*;
pub use generic_scheduler::*;
pub use next_hop::*;
pub use redirect::*;
use setting::Managed;
pub use setting::{Owner, Setting};
pub use ucast_lpm::*;
pub use validator::*;

/// Lists the classes. Each must also implement [`Managed`].
macro_rules! classes {
    ($($class:ident,)+) => {
        /// Every class that is declared here, by ID.
        pub fn classes() -> Vec<crate::model::Class> {
            vec![$($class::class()),+]
        }

        /// Every writable component of those classes.
        pub fn settings() -> &'static [Setting] {
            static SETTINGS: LazyLock<Vec<Setting>> =
                LazyLock::new(|| [$(settings_of::<$class>()),+].into_iter().flatten().collect());
            &SETTINGS
        }
    };
}

classes! {
    FEObject,
    FEPO,
    EtherPHYCop,
    EtherMACIn,
    EtherClassifier,
    EtherEncap,
    EtherMACOut,
    IPv4Validator,
    IPv6Validator,
    IPv4UcastLPM,
    IPv6UcastLPM,
    IPv4NextHop,
    IPv6NextHop,
    RedirectIn,
    RedirectOut,
    BasicMetadataDispatch,
    GenericScheduler,
    ExtClassifier,
    ExtMeter,
    ExtEcmp,
    ExtRedirectControl,
    ExtDrops,
    ExtElement,
    ExtInterface,
    ExtRpf,
    ExtHost,
}

fn settings_of<Class: Managed>() -> Vec<Setting> {
    let mut settings = Class::settings();
    for setting in &mut settings {
        setting.per_port = Class::PER_PORT;
    }
    settings
}
