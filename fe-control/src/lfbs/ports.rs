//! EtherPHYCop, EtherMACIn and EtherMACOut. The instance ID is the port's number.

use forces_proto::Code;
use forces_proto::lfb::{Duplex, EtherMACIn, EtherMACOut, EtherPHYCop, LanSpeed, PortStatus};

use super::{Bindings, table};

pub const CLASSES: [u32; 3] = [EtherPHYCop::ID, EtherMACIn::ID, EtherMACOut::ID];

/// The least MTU of IPv4.
const MIN_MTU: u32 = 68;

pub fn bind(bindings: &mut Bindings) {
    bindings.fixed(EtherPHYCop::PHYPortID, |_, n| Ok(n));
    bindings.setting(
        EtherPHYCop::AdminStatus,
        |state, n| &state.config.port(n).phy_status,
        |state, n| &mut state.config.port_mut(n).phy_status,
    );
    bindings.fixed(EtherPHYCop::OperStatus, |state, n| {
        Ok(match state.config.port(n).phy_status {
            PortStatus::Up if !state.facts.port(n).link().carrier => PortStatus::Down,
            status => status,
        })
    });
    bindings.fixed(EtherPHYCop::AdminLinkSpeed, |_, _| Ok(LanSpeed::Auto));
    bindings.fixed(EtherPHYCop::OperLinkSpeed, |state, n| {
        let link = state.facts.port(n).link();
        Ok(if link.carrier { speed(link.speed) } else { LanSpeed::None })
    });
    bindings.fixed(EtherPHYCop::AdminDuplexMode, |_, _| Ok(Duplex::Auto));
    bindings.fixed(EtherPHYCop::OperDuplexMode, |state, n| {
        Ok(match state.facts.port(n).link().full_duplex {
            Some(true) => Duplex::FullDuplex,
            Some(false) => Duplex::HalfDuplex,
            None => Duplex::Auto,
        })
    });
    bindings.fixed(EtherPHYCop::CarrierStatus, |state, n| Ok(state.facts.port(n).link().carrier));
    bindings.fixed(EtherPHYCop::SupportedLinkSpeed, |_, _| Ok(table([LanSpeed::Auto])));
    bindings.fixed(EtherPHYCop::SupportedDuplexMode, |_, _| Ok(table([Duplex::Auto])));

    bindings.setting(
        EtherMACIn::AdminStatus,
        |state, n| &state.config.port(n).mac_status,
        |state, n| &mut state.config.port_mut(n).mac_status,
    );
    bindings.setting(
        EtherMACIn::LocalMACAddresses,
        |state, n| &state.config.port(n).local_macs,
        |state, n| &mut state.config.port_mut(n).local_macs,
    );
    bindings.fixed(EtherMACIn::L2BridgingPathEnable, |_, _| Ok(false));
    bindings.setting(
        EtherMACIn::PromiscuousMode,
        |state, n| &state.config.port(n).promiscuous,
        |state, n| &mut state.config.port_mut(n).promiscuous,
    );
    bindings.fixed(EtherMACIn::TxFlowControl, |state, n| Ok(state.facts.port(n).flow_control().0));
    bindings.fixed(EtherMACIn::RxFlowControl, |state, n| Ok(state.facts.port(n).flow_control().1));

    bindings.alias(EtherMACOut::AdminStatus, EtherMACIn::AdminStatus);
    bindings.alias(EtherMACOut::TxFlowControl, EtherMACIn::TxFlowControl);
    bindings.alias(EtherMACOut::RxFlowControl, EtherMACIn::RxFlowControl);
    bindings.value(
        EtherMACOut::MTU,
        |state, n| Ok(state.config.port(n).mtu),
        |state, n, mtu| {
            let most = state.facts.port(n).mtu;
            if !(MIN_MTU..=most).contains(&mtu) {
                return Err(Code::VALUE_OUT_OF_RANGE
                    .because(format!("the interface takes {MIN_MTU} to {most}")));
            }
            state.config.port_mut(n).mtu = mtu;
            Ok(())
        },
    );
}

fn speed(megabits: Option<u32>) -> LanSpeed {
    match megabits {
        Some(10) => LanSpeed::M10,
        Some(100) => LanSpeed::M100,
        Some(1_000) => LanSpeed::G1,
        Some(10_000) => LanSpeed::G10,
        Some(40_000) => LanSpeed::G40,
        Some(100_000) => LanSpeed::G100,
        Some(400_000) => LanSpeed::G400,
        Some(1_000_000) => LanSpeed::T1,
        _ => LanSpeed::Other,
    }
}
