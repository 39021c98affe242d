//! Decides when one event occurs, and when the CE is told (RFC 5812 section 4.8.5).

use std::time::{Duration, Instant};

use super::subscriptions::Subscription;
use crate::model::{Condition, Value};

/// What is remembered of one registered event between looks at its target.
pub(super) struct Watch {
    /// The target's value at the last look. With `None`, any value counts as a change.
    seen: Option<Value>,
    /// Whether a threshold event may occur. After an occurrence, the condition must first become
    /// false by the hysteresis.
    armed: bool,
    /// How many occurrences have been suppressed since the last notification.
    suppressed: u32,
    last_notification: Option<Notification>,
}

struct Notification {
    time: Instant,
    /// The target's value at that time.
    value: Value,
}

/// How a value compares with an event's threshold.
struct Comparison {
    /// Whether the event's condition is true.
    holds: bool,
    /// Whether the value is at least the hysteresis away from the threshold, on the false side.
    beyond_hysteresis: bool,
}

impl Comparison {
    fn new(value: &Value, condition: Condition, subscription: &Subscription) -> Self {
        let Value::Integer(value) = value else {
            return Self { holds: false, beyond_hysteresis: false };
        };
        let excess = value - i128::from(subscription.threshold);
        let hysteresis = i128::from(subscription.hysteresis);

        match condition {
            Condition::GreaterThan => {
                Self { holds: excess > 0, beyond_hysteresis: excess <= -hysteresis }
            }
            Condition::LessThan => {
                Self { holds: excess < 0, beyond_hysteresis: excess >= hysteresis }
            }
            _ => Self { holds: excess == 0, beyond_hysteresis: excess.abs() >= hysteresis.max(1) },
        }
    }
}

impl Watch {
    /// Starts to watch a target that has this value. A condition that already holds is no event.
    pub fn new(value: Value, condition: Condition, subscription: &Subscription) -> Self {
        let armed = !Comparison::new(&value, condition, subscription).holds;
        Self { seen: Some(value), armed, suppressed: 0, last_notification: None }
    }

    /// Makes the target count as changed at the next look.
    pub fn forget_value(&mut self) {
        self.seen = None;
    }

    /// Takes the target's present value, and returns whether the CE must be notified.
    pub fn observe(
        &mut self,
        value: &Value,
        condition: Condition,
        subscription: &Subscription,
        now: Instant,
    ) -> bool {
        let previous = self.seen.replace(value.clone());
        if previous.as_ref() == Some(value) {
            return false;
        }

        let occurs = match condition {
            Condition::Changed => self.has_moved_enough(value, subscription),
            _ => self.cross_threshold(Comparison::new(value, condition, subscription)),
        };
        if !occurs {
            return false;
        }

        if !self.passes_filters(subscription, now) {
            self.suppressed = self.suppressed.saturating_add(1);
            return false;
        }
        self.suppressed = 0;
        self.last_notification = Some(Notification { time: now, value: value.clone() });
        true
    }

    /// Whether a changed value is at least the hysteresis away from the last one reported.
    /// Hysteresis applies only to numbers.
    fn has_moved_enough(&self, value: &Value, subscription: &Subscription) -> bool {
        let reported = self.last_notification.as_ref().map(|last| &last.value);
        match (value, reported) {
            (Value::Integer(value), Some(Value::Integer(reported))) => {
                value.abs_diff(*reported) >= subscription.hysteresis.into()
            }
            _ => true,
        }
    }

    /// Arms or disarms a threshold event, and returns whether the event occurs.
    fn cross_threshold(&mut self, comparison: Comparison) -> bool {
        if comparison.holds {
            let was_armed = self.armed;
            self.armed = false;
            return was_armed;
        }

        // Hysteresis applies only once there has been a notification.
        if comparison.beyond_hysteresis || self.last_notification.is_none() {
            self.armed = true;
        }
        false
    }

    /// Whether an occurrence is reported. With a count or an interval set, an occurrence must meet
    /// one of them.
    fn passes_filters(&self, subscription: &Subscription, now: Instant) -> bool {
        let Some(last) = &self.last_notification else {
            return true;
        };
        let Subscription { count, interval, .. } = *subscription;
        if count == 0 && interval == 0 {
            return true;
        }

        let meets_count = count > 0 && self.suppressed >= count;
        let meets_interval =
            interval > 0 && now - last.time > Duration::from_millis(interval.into());
        meets_count || meets_interval
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values that cause a notification, if the target takes one of `values` each millisecond.
    fn notified(condition: Condition, subscription: Subscription, values: &[i128]) -> Vec<i128> {
        let mut now = Instant::now();
        let mut watch = Watch::new(Value::Integer(values[0]), condition, &subscription);
        let mut notified = Vec::new();
        for &value in values {
            now += Duration::from_millis(1);
            if watch.observe(&Value::Integer(value), condition, &subscription, now) {
                notified.push(value);
            }
        }
        notified
    }

    #[test]
    fn a_threshold_is_armed_again_only_beyond_the_hysteresis() {
        let subscription = Subscription { threshold: 10, hysteresis: 3, ..Subscription::default() };
        assert_eq!(
            notified(Condition::GreaterThan, subscription, &[0, 11, 8, 12, 7, 13]),
            [11, 13]
        );
        assert_eq!(notified(Condition::LessThan, subscription, &[20, 9, 12, 8, 13, 7]), [9, 7]);
    }

    #[test]
    fn a_condition_that_holds_from_the_start_is_no_event() {
        let subscription = Subscription { threshold: 10, hysteresis: 3, ..Subscription::default() };
        assert_eq!(notified(Condition::GreaterThan, subscription, &[11, 12, 10, 13]), [13]);
    }

    #[test]
    fn each_filter_suppresses_changes() {
        let values = [0, 1, 2, 3, 4, 5, 6];
        let none = Subscription::default();
        for (subscription, expected) in [
            (none, &values[1..]),
            (Subscription { hysteresis: 4, ..none }, &[1, 5]),
            (Subscription { count: 1, ..none }, &[1, 3, 5]),
            (Subscription { interval: 2, ..none }, &[1, 4]),
            (Subscription { count: 9, interval: 2, ..none }, &[1, 4]),
        ] {
            assert_eq!(notified(Condition::Changed, subscription, &values), expected);
        }
    }
}
