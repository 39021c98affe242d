//! Works out all that an FE should have.

use std::time::Duration;

use forces_ce::Heartbeats;
use forces_image::Image;
use forces_mirror::{ByFamily, MirroredTables};
use forces_proto::lfb::{ExtElement, ExtRpf, FEPO, FailoverPolicy, ReversePathMode};

use crate::options::FeOptions;
use crate::ownership::Ownership;
use crate::store::Record;

const BOTH_FAMILIES: ByFamily<bool> = ByFamily { ipv4: true, ipv6: true };

/// The sources of an FE's configuration. The mirror's tables override the record, which overrides
/// the defaults.
pub struct Layers<'a> {
    pub ownership: Ownership,
    /// What a new FE has, with the [`ce_settings`] in it.
    pub defaults: &'a Image,
    pub record: &'a Record,
    pub mirror: Option<&'a MirroredTables>,
    /// Whether the FE has refused the mirror's full tables, and so gets their fallback.
    pub has_overflow: bool,
}

impl Layers<'_> {
    /// All that the FE should have.
    pub fn target(&self) -> Image {
        let recorded = self.ownership.operator_part(&self.record.image);
        let mut target = self.defaults.clone().overridden_by(&recorded);
        if let Some(mirror) = self.mirror {
            let tables = if self.has_overflow { &mirror.fallback } else { &mirror.full };
            target = target.overridden_by(tables);
        }
        turn_urpf_off(&mut target, self.lacks_routes());
        target.set(ExtElement::Revision, &self.record.revision);
        target
    }

    /// The families in which Linux has routes that the FE lacks, so that uRPF would drop valid sources.
    fn lacks_routes(&self) -> ByFamily<bool> {
        if self.has_overflow {
            return BOTH_FAMILIES;
        }
        self.mirror.map(|mirror| mirror.has_other_tables).unwrap_or_default()
    }
}

/// Turns uRPF off on every interface, for the families that are marked.
fn turn_urpf_off(image: &mut Image, families: ByFamily<bool>) {
    if !families.ipv4 && !families.ipv6 {
        return;
    }
    let checks: Vec<_> = image.indexed_rows(ExtRpf::CheckTable).collect();
    for (index, mut check) in checks {
        if families.ipv4 {
            check.ipv4 = ReversePathMode::Off;
        }
        if families.ipv6 {
            check.ipv6 = ReversePathMode::Off;
        }

        // A row that checks nothing is left out, so that even an FE without Ext-RPF takes the fallback.
        if check.ipv4 == ReversePathMode::Off && check.ipv6 == ReversePathMode::Off {
            image.delete_row(ExtRpf::CheckTable, index);
        } else {
            image.set_row(ExtRpf::CheckTable, index, &check);
        }
    }
}

/// Whether an image configures uRPF on any interface.
pub fn has_urpf(image: &Image) -> bool {
    image.rows(ExtRpf::CheckTable).next().is_some()
}

/// The components that the CE's own file decides for an FE. They replace the FE's defaults.
pub fn ce_settings(options: &FeOptions, heartbeats: Heartbeats) -> Image {
    let mut settings = Image::default();
    settings.set(FEPO::CEHDI, &saturating_millis(heartbeats.dead_interval));
    if let Some((timeout, ha_mode)) = options.failover {
        settings.set(FEPO::CEFailoverPolicy, &FailoverPolicy::Continue);
        settings.set(FEPO::CEFTI, &saturating_millis(timeout));
        settings.set(FEPO::HAMode, &ha_mode);
    }
    settings
}

fn saturating_millis(time: Duration) -> u32 {
    u32::try_from(time.as_millis()).unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtEcmp, HaMode, ReversePathCheck};

    use super::*;
    use crate::testing::{
        MIRRORED, STATIC, mirrored_routes, route_count, routes, seed, strict_urpf,
    };

    /// The layers of an FE whose record has two routes, HashSeed 7 and strict uRPF.
    fn target(ownership: Ownership, mirror: Option<&MirroredTables>, has_overflow: bool) -> Image {
        let image = routes(2).overridden_by(&seed(7)).overridden_by(&strict_urpf());
        let record = Record { revision: 9, image, ..Record::default() };
        let defaults = Image::defaults(&[]);
        Layers { ownership, defaults: &defaults, record: &record, mirror, has_overflow }.target()
    }

    fn checks(image: &Image) -> Vec<ReversePathCheck> {
        image.rows(ExtRpf::CheckTable).collect()
    }

    #[test]
    fn the_record_overrides_the_defaults() {
        let target = target(STATIC, None, false);
        assert_eq!(route_count(&target), 2);
        assert_eq!(target.get(ExtEcmp::HashSeed), Some(7));
        assert_eq!(target.get(FEPO::CEHDI), Some(30_000));
        assert_eq!(target.get(ExtElement::Revision), Some(9));
    }

    #[test]
    fn a_mirrored_fe_has_the_mirrors_routes_and_never_the_records() {
        assert_eq!(route_count(&target(MIRRORED, None, false)), 0);

        let target = target(MIRRORED, Some(&mirrored_routes(5)), false);
        assert_eq!(route_count(&target), 5);
        assert_eq!(target.get(ExtEcmp::HashSeed), Some(7));
        assert_eq!(checks(&target), checks(&strict_urpf()));
    }

    #[test]
    fn an_overflow_leaves_the_fallback_and_no_urpf() {
        let target = target(MIRRORED, Some(&mirrored_routes(5)), true);
        assert_eq!(route_count(&target), 1);
        assert_eq!(checks(&target), []);
        // An absent table would leave the FE's rows as they are.
        assert!(target.contains(ExtRpf::CheckTable.into()));
    }

    #[test]
    fn urpf_is_off_for_each_family_that_linux_routes_by_other_tables() {
        let mut mirror = mirrored_routes(5);
        mirror.has_other_tables.ipv4 = true;
        let mut only_ipv6 = ReversePathCheck::new(ReversePathMode::Strict);
        only_ipv6.ipv4 = ReversePathMode::Off;
        assert_eq!(checks(&target(MIRRORED, Some(&mirror), false)), [only_ipv6]);

        mirror.has_other_tables.ipv6 = true;
        assert_eq!(checks(&target(MIRRORED, Some(&mirror), false)), []);
    }

    #[test]
    fn the_ces_file_decides_the_timers() {
        let mut options = FeOptions::default();
        let settings = ce_settings(&options, Heartbeats::default());
        assert_eq!(settings.places().collect::<Vec<_>>(), [FEPO::CEHDI.into()]);

        options.failover = Some((Duration::MAX, HaMode::HotStandby));
        let settings = ce_settings(&options, Heartbeats::default());
        assert_eq!(settings.get(FEPO::CEFailoverPolicy), Some(FailoverPolicy::Continue));
        assert_eq!(settings.get(FEPO::CEFTI), Some(u32::MAX));
        assert_eq!(settings.get(FEPO::HAMode), Some(HaMode::HotStandby));
    }
}
