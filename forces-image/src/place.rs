//! Names a component, and finds what its class declares about it.

use std::sync::LazyLock;

use forces_proto::Lfb;
use forces_proto::lfb::{self, Owner, Setting};
use forces_proto::model::{Component, Kind, Library, Type};
use serde::{Deserialize, Serialize};

/// The built-in classes.
pub static LIBRARY: LazyLock<Library> = LazyLock::new(Library::builtin);

/// A component of one LFB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The LFB's class.
    pub class: u32,
    /// The LFB's instance.
    pub instance: u32,
    /// The component's ID.
    pub id: u32,
}

impl<T> From<Component<T>> for Place {
    fn from(Component { lfb, id, .. }: Component<T>) -> Self {
        Self { class: lfb.class, instance: lfb.instance, id }
    }
}

impl Place {
    /// Every component that belongs to the configuration of an FE with this many ports.
    pub fn configured(ports: u32) -> Vec<(Self, &'static Setting)> {
        let mut places = Vec::new();
        for setting in lfb::settings() {
            if setting.owner() == Owner::Transient {
                continue;
            }
            for instance in setting.instances(ports) {
                places.push((Self { class: setting.class(), instance, id: setting.id() }, setting));
            }
        }
        places
    }

    /// The LFB.
    pub fn lfb(self) -> Lfb {
        Lfb { class: self.class, instance: self.instance }
    }

    /// The component's type, if it is of a built-in class.
    pub fn ty(self) -> Option<&'static Type> {
        let class = LIBRARY.classes().get(&self.class)?;
        Some(&class.component(self.id)?.field.ty)
    }

    /// Whether the component has rows. An image keeps any other value as row 0.
    pub fn is_table(self) -> bool {
        self.ty().is_some_and(|ty| matches!(ty.kind, Kind::Array { .. }))
    }

    /// Who decides the component's value. `None` if it cannot be written.
    pub fn owner(self) -> Option<Owner> {
        self.setting().map(Setting::owner)
    }

    /// Whether an FE of an earlier release may lack the component.
    pub fn is_optional(self) -> bool {
        self.setting().is_some_and(Setting::is_optional)
    }

    pub(crate) fn setting(self) -> Option<&'static Setting> {
        lfb::settings().iter().find(|one| one.class() == self.class && one.id() == self.id)
    }

    /// How many leading bytes no two rows may share.
    pub(crate) fn key_length(self) -> usize {
        self.setting().map_or(0, Setting::key_length)
    }

    /// The length of the longest chain of tables that refer to this one: 0 if none does.
    pub(crate) fn reference_depth(self) -> usize {
        reference_depth(self.class, self.id)
    }
}

fn reference_depth(class: u32, id: u32) -> usize {
    let referrers = lfb::settings().iter().filter(|one| one.references().contains(&(class, id)));
    let depths = referrers.map(|referrer| reference_depth(referrer.class(), referrer.id()) + 1);
    depths.max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{EtherMACOut, ExtClassifier, ExtInterface, ExtMeter, FEPO};

    use super::*;

    #[test]
    fn a_configuration_has_each_port_and_nothing_transient() {
        let places: Vec<_> = Place::configured(2).into_iter().map(|(place, _)| place).collect();
        assert!(places.contains(&EtherMACOut::MTU.of(2).into()));
        assert!(!places.contains(&EtherMACOut::MTU.of(3).into()));
        assert!(!places.contains(&FEPO::CEID.into()));
    }

    #[test]
    fn references_form_no_circle() {
        // A circle would overflow the stack here.
        let depths = Place::configured(1).into_iter().map(|(place, _)| place.reference_depth());
        assert!(depths.max() >= Some(1));
        assert_eq!(Place::from(ExtClassifier::RuleTable).reference_depth(), 0);
        assert_eq!(Place::from(ExtMeter::MeterTable).reference_depth(), 1);
        assert_eq!(Place::from(ExtInterface::OuterVlanTable).reference_depth(), 1);
    }
}
