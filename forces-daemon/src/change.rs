//! The operator's changes: `set`, `del`, `apply`, and the end of a trial.

use std::collections::BTreeMap;
use std::time::Duration;

use forces_proto::lfb::{EtherMACIn, EtherMACOut, ExtClassifier, ExtElement, RuleAction};
use forces_proto::model::Value;
use forces_proto::wire::{Data, OpKind, PathData};
use forces_proto::{Id, Lfb};

use super::commit::{Part, commit};
use super::member::Member;
use super::store::{Record, Store};
use super::{
    Applied, FeDifference, Image, Place, Plan, Refusal, RefusalKind, RowDifference, Shared, TICK,
};
use forces_ce::Batch;
use forces_image::LIBRARY;

type Result<T = ()> = std::result::Result<T, Refusal>;

/// The rows of one component that a difference lists.
const LISTED_ROWS: usize = 200;

/// Gives an FE's new record, from its present one and from its defaults.
type Author<'a> = Box<dyn FnOnce(&Image, &Image) -> Result<Image> + 'a>;

fn name(place: Place) -> String {
    LIBRARY.describe(place.lfb(), &[place.id]).0
}

fn check(member: &Member, image: &Image) -> Result {
    if let Some(place) = image.places().find(|place| !member.is_open(*place)) {
        return Err(closed(member, place));
    }
    if member.mirrored
        && image.rows(ExtClassifier::RuleTable).any(|rule| rule.action == RuleAction::NextHop)
    {
        return Err(Refusal::other(format!(
            "FE {} follows Linux, which would not follow a rule's next hop",
            member.id
        )));
    }
    Ok(())
}

fn closed(member: &Member, place: Place) -> Refusal {
    let owner = if place.owner() == Some(forces_proto::lfb::Owner::Routing) {
        "follows Linux; change it there, with `ip`"
    } else {
        "is the CE's own"
    };
    Refusal::other(format!("{} of FE {} {owner}", name(place), member.id))
}

fn difference(fe: Id, old: &Image, new: &Image) -> FeDifference {
    let mut all = FeDifference { id: fe.0, ..FeDifference::default() };
    for place in new.places().filter(|place| *place != ExtElement::Revision.into()) {
        for (count, one) in old.differences(new, place).enumerate() {
            all.counts[usize::from(one.old.is_some()) + usize::from(one.new.is_none())] += 1;
            let row = || RowDifference {
                place,
                index: one.index,
                data: [one.old, one.new].map(|data| data.map(Into::into)),
            };
            all.rows.extend((count < LISTED_ROWS).then(row));
        }
    }
    all
}

impl Shared {
    pub(crate) fn member(&self, fe: Id) -> Result<&Member> {
        self.members.get(&fe).map(|member| &**member).ok_or_else(|| {
            Refusal::other(format!("the CE has no FE {fe}; `forces show fes` lists them"))
        })
    }

    pub(crate) fn edit(&self, fe: Id, lfb: Lfb, ids: &[u32], data: Option<Data>) -> Result {
        let member = self.member(fe)?;
        let (id, path) =
            ids.split_first().ok_or_else(|| Refusal::other("name one component of the LFB"))?;
        let mut place = Place { class: lfb.class, instance: lfb.instance, id: *id };
        if place == EtherMACOut::AdminStatus.of(lfb.instance).into() {
            place = EtherMACIn::AdminStatus.of(lfb.instance).into();
        }
        let slot = member.slot.lock();
        let control = slot.control.as_ref().ok_or_else(|| member.out_of_reach())?;
        // Resetting a counter or naming a new master is a deed, and no part of a configuration.
        if control.defaults.places().all(|known| known != place) {
            let (kind, data) = data.map_or((OpKind::DEL, Data::None), |data| (OpKind::SET, data));
            return control
                .fe
                .apply(Batch::new().push(lfb, kind, &PathData::new(ids, data)))
                .map_err(|error| Refusal::by(fe, &error));
        }
        drop(slot);
        let (text, ty) = LIBRARY.describe(lfb, ids);
        let refuse = |error| Refusal::new(RefusalKind::Refused, format!("{text}: {error}"));
        let ty = ty.ok_or_else(|| Refusal::other(format!("there is no {text}")))?;
        let value = data.map(|data| Value::from_data(&ty, &data)).transpose().map_err(refuse)?;
        let author = |record: &Image, defaults: &Image| {
            if !member.is_open(place) {
                return Err(closed(member, place));
            }
            let mut edited = defaults.clone().overridden_by(record).only(|one| one == place);
            edited.edit(place, path, value.as_ref()).map_err(refuse)?;
            Ok(record.clone().only(|one| member.is_open(one)).overridden_by(&edited))
        };
        self.change([(fe, Box::new(author) as Author<'_>)].into(), false, None, &drop)
    }

    pub(crate) fn apply(&self, plan: Plan, news: &(impl Fn(Applied) + Sync)) -> Result {
        let mut authors = BTreeMap::<_, Author<'_>>::new();
        for (fe, bytes) in plan.images {
            let image = Image::from_bytes(&bytes)
                .ok_or_else(|| Refusal::other("the plan cannot be read"))?;
            authors.insert(Id(fe), Box::new(|record, _| Ok(image.aligned_with(record))));
        }
        self.change(authors, plan.dry_run, plan.confirm_within, news)
    }

    fn change(
        &self,
        authors: BTreeMap<Id, Author<'_>>,
        dry_run: bool,
        trial: Option<Duration>,
        news: &(impl Fn(Applied) + Sync),
    ) -> Result {
        let members = authors.keys().map(|fe| self.member(*fe)).collect::<Result<Vec<_>>>()?;
        let store = &mut *self.store.lock();
        let _lock = store.lock().map_err(Refusal::other)?;
        if let Some(left) = store.trial().filter(|_| !dry_run) {
            let advice = "run `forces confirm` or `forces revert` first";
            return Err(Refusal::other(format!(
                "a change is on trial for {} s more; {advice}",
                left.as_secs()
            )));
        }
        let mut slots: Vec<_> = members.iter().map(|member| member.slot.lock()).collect();
        let (revision, mut parts, mut differs) = (store.next_revision(), Vec::new(), false);
        for ((member, slot), author) in members.iter().zip(&mut slots).zip(authors.into_values()) {
            let (control, earlier) = (
                slot.control.as_ref().ok_or_else(|| member.out_of_reach())?,
                store.record(member.id),
            );
            let record = Record { revision, image: author(&earlier.image, &control.defaults)? };
            check(member, &record.image)?;
            let target = member.target(slot, &record).ok_or_else(|| member.out_of_reach())?;
            let difference = difference(member.id, &control.actual, &target);
            differs |=
                difference.counts != [0; 3] || record.image != earlier.image || trial.is_some();
            news(Applied::Difference(difference));
            let changes = control.actual.changes(&target).build().map_err(Refusal::other)?;
            parts.push(Part {
                fe: control.fe.clone(),
                slot,
                record: record.image,
                target,
                changes,
            });
        }
        if dry_run || !differs {
            return Ok(());
        }
        let result = commit(store, &mut parts, (revision, trial), news);
        drop(parts);
        store.tidy();
        members
            .iter()
            .zip(&mut slots)
            .for_each(|(member, slot)| member.set_record(slot, store.record(member.id)));
        result.inspect(|()| tracing::info!(revision, fes = members.len(), "a change is committed"))
    }

    /// A change on trial may have cut an FE off, so reverting it waits for none: each follows the
    /// record as soon as it can.
    pub(crate) fn decide(&self, keep: bool) -> Result {
        let store = &mut *self.store.lock();
        let _lock = store.lock().map_err(Refusal::other)?;
        if store.trial().is_none_or(|left| keep && left.is_zero()) {
            return Err(Refusal::other("no change is on trial; if one was, it has been reverted"));
        }
        store.decide(keep).map_err(Refusal::other)?;
        store.tidy();
        self.follow(store);
        Ok(())
    }

    /// Gives every member its record.
    fn follow(&self, store: &Store) {
        let stale = self.members.values().map(|member| (member, store.record(member.id)));
        std::thread::scope(|scope| {
            for (member, record) in
                stale.filter(|(member, record)| member.status().revision != record.revision)
            {
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                    let slot = &mut *member.slot.lock();
                    member.set_record(slot, record);
                    member.converge(slot);
                });
            }
        });
    }
}

/// Reverts a change whose trial is over, and follows what another CE writes to the same folder.
pub fn keep_house(shared: &Shared) {
    let mut complaint = None;
    while !shared.is_stopping() {
        let mut store = shared.store.lock();
        let mut result = store.refresh().map(drop);
        if store.trial() == Some(Duration::ZERO) {
            result = store.lock().and_then(|_lock| {
                if store.trial() == Some(Duration::ZERO) {
                    store.decide(false)?;
                    store.tidy();
                    tracing::warn!("a change was not confirmed in time, and is reverted");
                }
                Ok(())
            });
        }
        shared.follow(&store);
        drop(store);
        let trouble = result.err().map(|error| error.to_string());
        trouble
            .iter()
            .filter(|_| trouble != complaint)
            .for_each(|trouble| tracing::error!("{trouble}"));
        complaint = trouble;
        std::thread::sleep(TICK);
    }
}
