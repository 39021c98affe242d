//! Detects events, and builds their notifications (RFC 5812 section 4.7.6).

use std::collections::BTreeMap;
use std::time::Instant;

use super::components::Components;
use super::subscriptions::EventKey;
use super::watch::Watch;
use crate::Lfb;
use crate::model::{Class, Event, EventDef, Step, Value};
use crate::wire::{Data, LfbSelect, OpKind, PathData};

/// Watches the targets of registered events.
#[derive(Default)]
pub struct Events {
    /// The events that were registered, and whose targets could be read, at the last poll.
    watches: BTreeMap<EventKey, Watch>,
}

impl Events {
    /// Whether any event is registered. If so, call [`Self::poll`] whenever a target may have changed.
    pub fn is_watching(&self) -> bool {
        !self.watches.is_empty()
    }

    /// Makes a registered event of the kind Changed occur at the next poll, whatever its target does.
    pub fn raise<T>(&mut self, event: &Event<T>) {
        let [_base, id] = event.path;
        if let Some(watch) = self.watches.get_mut(&EventKey { lfb: event.lfb, id }) {
            watch.forget_value();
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
        // A watch that is not moved back is dropped, so a later registration starts afresh.
        let mut old_watches = std::mem::take(&mut self.watches);
        let mut notifications = Vec::new();
        let Some(subscriptions) = components.subscriptions(state) else {
            return notifications;
        };

        for (&key, subscription) in subscriptions.registered() {
            let Some(reader) = EventReader::new(components, state, key) else { continue };
            let Some(value) = reader.read(&reader.event.target) else { continue };
            let condition = reader.event.condition;

            let mut watch = old_watches
                .remove(&key)
                .unwrap_or_else(|| Watch::new(value.clone(), condition, subscription));
            let is_due = watch.observe(&value, condition, subscription, now);
            self.watches.insert(key, watch);

            if is_due && let Some(notification) = reader.notification(&value) {
                notifications.push(notification);
            }
        }
        notifications
    }
}

/// Reads the target and the reports of one event from a state.
struct EventReader<'a, S> {
    components: &'a Components<S>,
    state: &'a S,
    lfb: Lfb,
    class: &'a Class,
    event: &'a EventDef,
    /// The class's base ID for events, then the event's ID.
    path: [u32; 2],
}

impl<'a, S> EventReader<'a, S> {
    /// Returns `None` if the FE has no such event.
    fn new(components: &'a Components<S>, state: &'a S, key: EventKey) -> Option<Self> {
        let class = &components.class_of(key.lfb).ok()?.class;
        let path = [class.event_base?, key.id];
        let event = class.event(&path)?;
        Some(Self { components, state, lfb: key.lfb, class, event, path })
    }

    /// The value that `steps` lead to, if it can be read.
    fn read(&self, steps: &[Step]) -> Option<Value> {
        let (ids, _) = self.class.locate(steps)?;
        let (_, value) = self.components.read(self.state, self.lfb, &ids).ok()?;
        Some(value)
    }

    /// The notification that the event has occurred with its target at this value.
    fn notification(&self, target: &Value) -> Option<LfbSelect> {
        let path = PathData::new(&self.path, self.report(target)?);
        Some(LfbSelect::new(self.lfb, OpKind::REPORT, vec![path]))
    }

    /// The data of the notification: nothing, the one report, or a struct of the reports.
    fn report(&self, target: &Value) -> Option<Data> {
        let value = match &self.event.reports[..] {
            [] => return Some(Data::None),
            [only] => self.read_report(only, target)?,
            reports => {
                let mut members = BTreeMap::new();
                for (id, steps) in (1..).zip(reports) {
                    if let Some(value) = self.read_report(steps, target) {
                        members.insert(id, value);
                    }
                }
                Value::Members(members)
            }
        };
        let ty = self.class.report_type(self.event)?;
        value.to_data(&ty).ok()
    }

    fn read_report(&self, steps: &[Step], target: &Value) -> Option<Value> {
        // The target is not read again, so the CE gets the very value that caused the event.
        if steps == self.event.target {
            return Some(target.clone());
        }
        self.read(steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Sample, State, components, full, with_rows};
    use crate::fe::subscriptions::Subscription;

    fn registered(mut state: State) -> State {
        let [_, id] = Sample::SmallChanged.path;
        let subscription = Subscription { registration: 1, ..Subscription::default() };
        state.subscriptions.set(EventKey { lfb: LFB, id }, subscription);
        state
    }

    fn poll(events: &mut Events, state: &State) -> Vec<LfbSelect> {
        events.poll(&components(), state, Instant::now())
    }

    fn report(table: &str) -> LfbSelect {
        let path = PathData::new(&Sample::SmallChanged.path, full(table));
        LfbSelect::new(LFB, OpKind::REPORT, vec![path])
    }

    #[test]
    fn a_change_is_reported_only_while_the_event_is_registered() {
        let mut events = Events::default();
        assert_eq!(poll(&mut events, &registered(with_rows([1]))), []);
        assert_eq!(
            poll(&mut events, &registered(with_rows([2]))),
            [report("00000002 00000102 00000000")]
        );

        assert_eq!(poll(&mut events, &with_rows([3])), []);
        assert!(!events.is_watching());
        assert_eq!(poll(&mut events, &registered(with_rows([4]))), []);
    }

    #[test]
    fn a_raised_event_occurs_once_even_if_its_target_is_an_empty_table() {
        let state = registered(State::default());
        let mut events = Events::default();
        poll(&mut events, &state);

        events.raise(&Sample::SmallChanged);
        assert_eq!(poll(&mut events, &state), [report("")]);
        assert_eq!(poll(&mut events, &state), []);
    }
}
