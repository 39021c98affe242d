//! The components that make up an FE's configuration, and their defaults.

use forces_proto::Code;
use forces_proto::lfb::*;
use forces_proto::model::{Codec, Component, Table, Text};

use super::{Image, row};
use crate::{Fe, Result};

/// Gathers the defaults, or with an FE what it has in their place.
struct Gatherer<'a> {
    image: Image,
    fe: Option<&'a Fe>,
}

impl Gatherer<'_> {
    fn value<T: Codec>(&mut self, component: Component<T>, default: T) -> Result {
        self.image.set(component, &self.fe.map_or(Ok(default), |fe| fe.get(component))?);
        Ok(())
    }

    fn table<T: Codec>(
        &mut self,
        table: Component<Table<T>>,
        default: impl IntoIterator<Item = (u32, T)>,
    ) -> Result {
        let rows = self.fe.map_or_else(|| Ok(default.into_iter().collect()), |fe| fe.get(table))?;
        self.image
            .0
            .insert(table.into(), rows.iter().map(|(index, value)| (*index, row(value))).collect());
        Ok(())
    }

    /// A table that is empty by default, of a class that an FE of an earlier release lacks.
    fn later_table<T: Codec>(&mut self, table: Component<Table<T>>) -> Result {
        match self.table(table, []) {
            Err(error) if error.code() == Some(Code::LFB_UNKNOWN) => Ok(()),
            other => other,
        }
    }

    fn all(&mut self, ports: &[Interface]) -> Result {
        for (n, port) in (1..).zip(ports) {
            self.value(EtherPHYCop::AdminStatus.of(n), PortStatus::Down)?;
            self.value(EtherMACIn::AdminStatus.of(n), PortStatus::Down)?;
            self.table(EtherMACIn::LocalMACAddresses.of(n), [(0, port.mac)])?;
            self.value(EtherMACIn::PromiscuousMode.of(n), false)?;
            self.value(EtherMACOut::MTU.of(n), port.mtu)?;
        }
        let dispatch = (1..=ports.len() as u32).map(|n| (n, Dispatch { value: n, output: n }));
        self.table(BasicMetadataDispatch::MetadataDispatchTable, dispatch)?;
        self.table(EtherClassifier::VlanInputTable, [])?;
        self.table(EtherClassifier::EtherDispatchTable, [])?;
        self.later_table(ExtInterface::OuterVlanTable)?;
        self.later_table(ExtRpf::CheckTable)?;
        self.table(IPv4UcastLPM::IPv4PrefixTable, [])?;
        self.table(IPv6UcastLPM::IPv6PrefixTable, [])?;
        self.table(IPv4NextHop::IPv4NextHopTable, [])?;
        self.table(IPv6NextHop::IPv6NextHopTable, [])?;
        self.table(EtherEncap::EncapTable, [])?;
        self.table(ExtClassifier::RuleTable, [])?;
        self.table(ExtMeter::MeterTable, [])?;
        self.table(ExtEcmp::GroupTable, [])?;
        self.value(ExtEcmp::HashSeed, 0)?;
        self.table(
            ExtRedirectControl::LimitTable,
            RedirectClass::ALL.map(|class| (class as u32, class.default_limit())),
        )?;
        self.table(ExtRedirectControl::SteeringTable, [])?;
        self.value(ExtElement::Revision, 0)?;
        self.table(ExtElement::OwnAddresses, [])?;
        self.value(FEObject::FEName, Text::default())?;
        self.value(FEObject::FEState, FeState::OperEnable)?;
        self.table(FEObject::FENeighbors, [])?;
        self.table(FEPO::MulticastFEIDs, [])?;
        self.value(FEPO::CEHBPolicy, CeHeartbeatPolicy::Sends)?;
        self.value(FEPO::CEHDI, 30_000)?;
        self.value(FEPO::FEHBPolicy, FeHeartbeatPolicy::Answers)?;
        self.value(FEPO::FEHI, 500)?;
        self.value(FEPO::CEFailoverPolicy, FailoverPolicy::Stop)?;
        self.value(FEPO::CEFTI, 300_000)?;
        self.value(FEPO::HAMode, HaMode::NoHA)
    }
}

impl Image {
    /// What a newly associated FE with these ports has.
    pub(crate) fn defaults(ports: &[Interface]) -> Self {
        let mut gatherer = Gatherer { image: Self::default(), fe: None };
        let gathered = gatherer.all(ports);
        debug_assert!(gathered.is_ok(), "only reading can fail");
        gatherer.image
    }

    /// Whether an image that was [read](Self::read) is of an FE whose validators' exceptions reach the
    /// CE without meeting its rules. That ended when Ext-RPF came.
    pub(crate) fn skips_rules(&self) -> bool {
        !self.0.contains_key(&ExtRpf::CheckTable.into())
    }

    /// What an FE has now.
    pub(crate) fn read(fe: &Fe, ports: &[Interface]) -> Result<Self> {
        let mut gatherer = Gatherer { image: Self::default(), fe: Some(fe) };
        gatherer.all(ports).map(|()| gatherer.image)
    }
}
