//! Event subscriptions, detection and filtering (RFC 5812 sections 4.7.6 and 4.8.5).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use imbl::OrdMap;

use super::components::Components;
use crate::model::{Class, Condition, EventDef, Step, Value};
use crate::wire::{Data, LfbSelect, OpKind, PathData};
use crate::{Code, Lfb, Result};

/// An event's writable properties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Subscription {
    pub registration: u32,
    pub threshold: u32,
    pub hysteresis: u32,
    pub count: u32,
    pub interval: u32,
}

/// What the CE has asked of each event. It belongs in the state, so that transactions cover it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subscriptions(OrdMap<(Lfb, u32), Subscription>);

impl<S> Components<S> {
    pub(super) fn subscription(&self, state: &S, lfb: Lfb, event: u32) -> Result<Subscription> {
        let (get, _) = self
            .subscriptions
            .ok_or_else(|| Code::NOT_SUPPORTED.because("this FE has no events"))?;
        Ok(get(state).0.get(&(lfb, event)).copied().unwrap_or_default())
    }

    pub(super) fn subscribe(
        &self,
        state: &mut S,
        lfb: Lfb,
        event: &EventDef,
        subscription: Subscription,
    ) -> Result {
        let any_row = event
            .target
            .iter()
            .any(|step| matches!(step, Step::Subscript(index) if index.parse::<u32>().is_err()));
        match self.subscriptions {
            Some((_, place))
                if !any_row
                    && !matches!(event.condition, Condition::Created | Condition::Deleted) =>
            {
                place(state).0.insert((lfb, event.id), subscription);
                Ok(())
            }
            _ => Err(Code::NOT_SUPPORTED.because("this FE has no events on the rows of tables")),
        }
    }
}

/// Watches the targets of registered events.
#[derive(Default)]
pub struct Events(BTreeMap<(Lfb, u32), Watch>);

struct Watch {
    /// The value at the last look, and at the last notification.
    seen: Value,
    reported: Option<Value>,
    /// Whether a threshold's condition has been false, by the hysteresis, since the last occurrence.
    armed: bool,
    suppressed: u32,
    notified: Option<Instant>,
}

impl Events {
    /// Whether any event is registered. If so, call [`Self::poll`] whenever a target may have changed.
    pub fn is_watching(&self) -> bool {
        !self.0.is_empty()
    }

    /// Makes a registered event of the kind Changed occur at the next look, whatever its target does.
    pub fn raise<T>(&mut self, event: &crate::model::Event<T>) {
        if let Some(watch) = self.0.get_mut(&(event.lfb, event.path[1])) {
            watch.seen = Value::Members(BTreeMap::new());
        }
    }

    /// Looks at each target, and returns the body of each notification that is due. Call it after
    /// every commit: a new subscription starts from the value that it then finds.
    pub fn poll<S>(
        &mut self,
        components: &Components<S>,
        state: &S,
        now: Instant,
    ) -> Vec<LfbSelect> {
        let (mut old, mut due) = (std::mem::take(&mut self.0), Vec::new());
        let subscriptions = components.subscriptions.iter().flat_map(|(get, _)| &get(state).0);
        for (&(lfb, id), subscription) in
            subscriptions.filter(|(_, subscription)| subscription.registration != 0)
        {
            let read = |class: &Class, steps: &[Step]| {
                Some(components.read(state, lfb, &class.locate(steps)?.0).ok()?.1)
            };
            let mut look = || {
                let class = &components.lfb(lfb).ok()?.class;
                let path = [class.event_base?, id];
                let event = class.event(&path)?;
                let value = read(class, &event.target)?;
                let first = || Watch::new(value.clone(), event.condition, subscription);
                let watch =
                    self.0.entry((lfb, id)).or_insert(old.remove(&(lfb, id)).unwrap_or_else(first));
                if !(watch.occurs(&value, event.condition, subscription)
                    && watch.passes(&value, subscription, now))
                {
                    return None;
                }
                let part = |steps: &Vec<Step>| {
                    if *steps == event.target { Some(value.clone()) } else { read(class, steps) }
                };
                let data = match &event.reports[..] {
                    [] => Data::None,
                    [only] => part(only)?.to_data(&class.report_type(event)?).ok()?,
                    parts => Value::Members(
                        (1..)
                            .zip(parts)
                            .filter_map(|(id, steps)| Some((id, part(steps)?)))
                            .collect(),
                    )
                    .to_data(&class.report_type(event)?)
                    .ok()?,
                };
                Some(LfbSelect::new(lfb, OpKind::REPORT, vec![PathData::new(&path, data)]))
            };
            due.extend(look());
        }
        due
    }
}

/// Whether a threshold's condition holds, and whether it is false by the hysteresis.
fn crossing(value: &Value, condition: Condition, subscription: &Subscription) -> (bool, bool) {
    let &Value::Integer(value) = value else { return (false, false) };
    let (above, margin) =
        (value - i128::from(subscription.threshold), i128::from(subscription.hysteresis));
    match condition {
        Condition::GreaterThan => (above > 0, above <= -margin),
        Condition::LessThan => (above < 0, above >= margin),
        _ => (above == 0, above.abs() >= margin.max(1)),
    }
}

impl Watch {
    fn new(value: Value, condition: Condition, subscription: &Subscription) -> Self {
        Self {
            armed: !crossing(&value, condition, subscription).0,
            seen: value,
            reported: None,
            suppressed: 0,
            notified: None,
        }
    }

    fn occurs(&mut self, value: &Value, condition: Condition, subscription: &Subscription) -> bool {
        if std::mem::replace(&mut self.seen, value.clone()) == *value {
            return false;
        }
        if condition == Condition::Changed {
            return match (value, &self.reported) {
                (Value::Integer(now), Some(Value::Integer(then))) => {
                    now.abs_diff(*then) >= subscription.hysteresis.into()
                }
                _ => true,
            };
        }
        let (holds, cleared) = crossing(value, condition, subscription);
        let occurs = holds && self.armed;
        // Hysteresis applies only once there has been a notification.
        self.armed = !holds && (self.armed || cleared || self.notified.is_none());
        occurs
    }

    /// With a count or an interval set, an occurrence must meet one of them.
    fn passes(
        &mut self,
        value: &Value,
        &Subscription { count, interval, .. }: &Subscription,
        now: Instant,
    ) -> bool {
        let passes = self.notified.is_none_or(|last| {
            (count, interval) == (0, 0)
                || (count > 0 && self.suppressed >= count)
                || (interval > 0 && now - last > Duration::from_millis(interval.into()))
        });
        self.suppressed = if passes { 0 } else { self.suppressed.saturating_add(1) };
        if passes {
            (self.notified, self.reported) = (Some(now), Some(value.clone()));
        }
        passes
    }
}
