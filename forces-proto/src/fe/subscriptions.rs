//! What the CE has asked of each event (RFC 5812 section 4.8.5).

use imbl::OrdMap;

use crate::Lfb;

/// One event of one LFB instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EventKey {
    pub lfb: Lfb,
    /// The event's ID within its class.
    pub id: u32,
}

/// An event's writable properties. A filter whose value is 0 is off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Subscription {
    /// Not 0 if the CE wants notifications.
    pub registration: u32,
    /// The level that the event's target is compared with.
    pub threshold: u32,
    /// How far the target must move before the event can occur again.
    pub hysteresis: u32,
    /// How many occurrences to suppress after a notification.
    pub count: u32,
    /// For how many milliseconds to suppress occurrences after a notification.
    pub interval: u32,
}

/// What the CE has asked of each event. It belongs in the state, so that transactions cover it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subscriptions(OrdMap<EventKey, Subscription>);

impl Subscriptions {
    /// An event's properties, which are all 0 until the CE sets them.
    pub(super) fn get(&self, event: EventKey) -> Subscription {
        self.0.get(&event).copied().unwrap_or_default()
    }

    pub(super) fn set(&mut self, event: EventKey, subscription: Subscription) {
        self.0.insert(event, subscription);
    }

    /// The events that the CE wants notifications of.
    pub(super) fn registered(&self) -> impl Iterator<Item = (&EventKey, &Subscription)> {
        self.0.iter().filter(|(_, subscription)| subscription.registration != 0)
    }
}
