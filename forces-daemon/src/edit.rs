//! What `apply`, `set` and `del` do to one FE's record.

use forces_image::{Image, LIBRARY, Place};
use forces_proto::lfb::{EtherMACIn, EtherMACOut};
use forces_proto::model::Value;
use forces_proto::wire::Data;
use forces_proto::{Id, Lfb};

use crate::ownership::Ownership;
use crate::refusal::{Refusal, RefusalKind, Result};

/// An operator's change to one FE's record.
pub enum RecordEdit<'a> {
    /// Replaces the whole record, as `apply` does.
    Replace(Image),
    /// Sets what is at one path, or without a value deletes it.
    AtPath { path: Path<'a>, value: Option<Value> },
}

/// What a SET or a DEL names: a component, or something within one.
#[derive(Clone, Copy)]
pub struct Path<'a> {
    lfb: Lfb,
    /// The path within the LFB, as the operator gave it.
    ids: &'a [u32],
    /// The component that a record keeps the value in.
    pub place: Place,
    /// The path within the component.
    within: &'a [u32],
}

impl<'a> Path<'a> {
    pub fn new(lfb: Lfb, ids: &'a [u32]) -> Result<Self> {
        let Some((id, within)) = ids.split_first() else {
            return Err(Refusal::other("name one component of the LFB"));
        };
        let mut place = Place { class: lfb.class, instance: lfb.instance, id: *id };
        // EtherMACOut's AdminStatus is an alias of EtherMACIn's, which is the one that is recorded.
        if place == EtherMACOut::AdminStatus.of(lfb.instance).into() {
            place = EtherMACIn::AdminStatus.of(lfb.instance).into();
        }
        Ok(Self { lfb, ids, place, within })
    }

    /// Refuses an edit at this path with the error that an FE would give.
    fn refuse(self, error: forces_proto::Error) -> Refusal {
        let (name, _) = LIBRARY.describe(self.lfb, self.ids);
        Refusal::new(RefusalKind::Refused, format!("{name}: {error}"))
    }
}

impl<'a> RecordEdit<'a> {
    /// The edit for a SET, or without `data` for a DEL.
    pub fn at_path(path: Path<'a>, data: Option<Data>) -> Result<Self> {
        let (name, ty) = LIBRARY.describe(path.lfb, path.ids);
        let Some(ty) = ty else {
            return Err(Refusal::other(format!("there is no {name}")));
        };
        let value = match data {
            Some(data) => Some(Value::from_data(&ty, &data).map_err(|error| path.refuse(error))?),
            None => None,
        };
        Ok(Self::AtPath { path, value })
    }

    /// The image of the FE's new record, from that of its present `record` and from its `defaults`.
    pub fn apply(self, ownership: Ownership, record: &Image, defaults: &Image) -> Result<Image> {
        let image = match self {
            Self::Replace(image) => image.aligned_with(record),
            Self::AtPath { path, value } => {
                ownership.check_place(path.place)?;

                // A record has a component whole or not at all, so a first edit starts from the default.
                let current = defaults.clone().overridden_by(record);
                let mut component = current.only(|place| place == path.place);
                component
                    .edit(path.place, path.within, value.as_ref())
                    .map_err(|error| path.refuse(error))?;
                ownership.operator_part(record).overridden_by(&component)
            }
        };
        ownership.check_record(&image)?;
        for place in image.places() {
            // An empty table sends the FE nothing.
            if Image::default().differences(&image, place).next().is_some() {
                check_class(ownership.fe, place, defaults)?;
            }
        }
        Ok(image)
    }
}

/// Refuses a component of a class that an FE with these `defaults` lacks.
pub fn check_class(fe: Id, place: Place, defaults: &Image) -> Result {
    if !place.is_optional() || defaults.places().any(|one| one.class == place.class) {
        return Ok(());
    }
    let (name, _) = LIBRARY.describe(place.lfb(), &[place.id]);
    let message = format!("FE {fe} is of an earlier release, which lacks {name}; upgrade it first");
    Err(Refusal::new(RefusalKind::Refused, message))
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtEcmp, ExtRpf, IPv4UcastLPM};

    use super::*;
    use crate::testing::{MIRRORED, STATIC, full_data, routes, seed, strict_urpf};

    fn delete_route(ownership: Ownership, index: u32, record: &Image) -> Result<Image> {
        let table = IPv4UcastLPM::IPv4PrefixTable;
        let ids = [table.id, index];
        let edit = RecordEdit::at_path(Path::new(table.lfb, &ids)?, None)?;
        edit.apply(ownership, record, &routes(3))
    }

    #[test]
    fn an_edit_starts_from_the_record_or_else_from_the_default() {
        assert_eq!(delete_route(STATIC, 1, &routes(2)).unwrap(), routes(1));
        assert_eq!(delete_route(STATIC, 2, &seed(7)).unwrap(), routes(2).overridden_by(&seed(7)));
    }

    #[test]
    fn a_missing_row_is_refused_as_an_fe_would_refuse_it() {
        let refusal = delete_route(STATIC, 9, &routes(2)).unwrap_err();
        assert_eq!(refusal.kind, RefusalKind::Refused);
        assert!(
            refusal.message.starts_with("IPv4UcastLPM.1/IPv4PrefixTable/9: there is no such row")
        );
    }

    #[test]
    fn a_mirrored_fe_refuses_routes_and_loses_those_of_its_old_record() {
        let refusal = delete_route(MIRRORED, 9, &routes(2)).unwrap_err();
        assert!(refusal.message.contains("follows Linux"));
        let empty = Image::default();
        assert!(RecordEdit::Replace(routes(1)).apply(MIRRORED, &empty, &empty).is_err());

        let ids = [ExtEcmp::HashSeed.id];
        let path = Path::new(ExtEcmp::HashSeed.lfb, &ids).unwrap();
        let edit = RecordEdit::at_path(path, full_data(7)).unwrap();
        assert_eq!(edit.apply(MIRRORED, &routes(2), &empty).unwrap(), seed(7));
    }

    #[test]
    fn rows_of_a_class_that_the_fe_lacks_are_refused() {
        let empty = Image::default();
        let defaults = Image::defaults(&[]);
        RecordEdit::Replace(strict_urpf()).apply(STATIC, &empty, &defaults).unwrap();

        let defaults = defaults.only(|place| place.class != ExtRpf::ID);
        let refusal =
            RecordEdit::Replace(strict_urpf()).apply(STATIC, &empty, &defaults).unwrap_err();
        assert!(refusal.message.ends_with("lacks Ext-RPF.1/CheckTable; upgrade it first"));
    }

    #[test]
    fn a_path_needs_a_component_and_an_alias_leads_to_its_original() {
        let alias = EtherMACOut::AdminStatus.of(2);
        assert!(Path::new(alias.lfb, &[]).is_err());
        let place = Path::new(alias.lfb, &[alias.id]).unwrap().place;
        assert_eq!(place, EtherMACIn::AdminStatus.of(2).into());
    }
}
