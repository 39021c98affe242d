//! Which of an FE's components an operator may write.

use forces_image::{Image, LIBRARY, Place};
use forces_proto::Id;
use forces_proto::lfb::{ExtClassifier, Owner, RuleAction};

use crate::refusal::{Refusal, Result};

/// Divides one FE's components between the operator, the CE and Linux.
#[derive(Clone, Copy)]
pub struct Ownership {
    pub fe: Id,
    /// Whether the FE follows Linux, which then owns its ports and routes.
    pub is_mirrored: bool,
}

impl Ownership {
    pub fn operator_may_write(self, place: Place) -> bool {
        match place.owner() {
            Some(Owner::Ce) => false,
            Some(Owner::Routing) => !self.is_mirrored,
            _ => true,
        }
    }

    /// The components of an image that an operator may write. A record has others if it was written
    /// before its FE was mirrored.
    pub fn operator_part(self, image: &Image) -> Image {
        image.clone().only(|place| self.operator_may_write(place))
    }

    /// Refuses a component that an operator may not write, and says who owns it.
    pub fn check_place(self, place: Place) -> Result {
        if self.operator_may_write(place) {
            return Ok(());
        }
        let (name, _) = LIBRARY.describe(place.lfb(), &[place.id]);
        let reason = match place.owner() {
            Some(Owner::Routing) => "follows Linux; change it there, with `ip`",
            _ => "is the CE's own",
        };
        Err(Refusal::other(format!("{name} of FE {} {reason}", self.fe)))
    }

    /// Refuses an image that cannot be the FE's record.
    pub fn check_record(self, image: &Image) -> Result {
        for place in image.places() {
            self.check_place(place)?;
        }

        let mut rules = image.rows(ExtClassifier::RuleTable);
        if self.is_mirrored && rules.any(|rule| rule.action == RuleAction::NextHop) {
            return Err(Refusal::other(format!(
                "FE {} follows Linux, which would not follow a rule's next hop",
                self.fe
            )));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtElement, FEPO, Rule};

    use super::*;
    use crate::testing::{MIRRORED, STATIC, routes, seed};

    #[test]
    fn routes_are_the_operators_unless_the_fe_is_mirrored() {
        STATIC.check_record(&routes(1)).unwrap();
        assert_eq!(
            MIRRORED.check_record(&routes(1)).unwrap_err().message,
            "IPv4UcastLPM.1/IPv4PrefixTable of FE 2 follows Linux; change it there, with `ip`"
        );

        let both = routes(1).overridden_by(&seed(7));
        assert_eq!(STATIC.operator_part(&both), both);
        assert_eq!(MIRRORED.operator_part(&both), seed(7));
    }

    #[test]
    fn the_revision_and_the_dead_interval_are_always_the_ces() {
        for ownership in [STATIC, MIRRORED] {
            for place in [ExtElement::Revision.into(), FEPO::CEHDI.into()] {
                let refusal = ownership.check_place(place).unwrap_err();
                assert!(refusal.message.ends_with("of FE 2 is the CE's own"));
            }
        }
    }

    #[test]
    fn a_mirrored_fe_has_rules_but_none_with_a_next_hop() {
        let mut image = Image::default();
        image.set_row(ExtClassifier::RuleTable, 0, &Rule::default());
        MIRRORED.check_record(&image).unwrap();

        let steering = Rule { action: RuleAction::NextHop, ..Rule::default() };
        image.set_row(ExtClassifier::RuleTable, 1, &steering);
        STATIC.check_record(&image).unwrap();
        assert!(MIRRORED.check_record(&image).unwrap_err().message.ends_with("a rule's next hop"));
    }
}
