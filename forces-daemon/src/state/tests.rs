use forces_proto::lfb::{ExtEcmp, ExtHost, FEPO};

use super::*;
use crate::testing::{
    Call, FakeClock, FakeFe, Fault, MIRRORED, STATIC, mirrored_routes, route_count, routes, seed,
    strict_urpf,
};

const TRANSACTION: [Call; 3] = [Call::Prepare, Call::Commit, Call::Complete];
const MOMENT: Duration = Duration::from_millis(1);
/// More routes than one message holds.
const MANY_ROUTES: u32 = 12_000;

/// A new FE whose master this CE has just become.
struct Fixture {
    state: FeState<FakeFe>,
    fe: Arc<FakeFe>,
    clock: Arc<FakeClock>,
}

impl Fixture {
    fn new(ownership: Ownership, image: Image) -> Self {
        let clock = FakeClock::new();
        let fe = FakeFe::new(&clock);
        let mut state = FeState::new(
            ownership,
            Image::default(),
            Record { revision: 0, image, ..Record::default() },
        );
        state.begin_mastership(fe.clone(), Image::defaults(&[]), fe.image());
        Self { state, fe, clock }
    }

    /// A mirrored FE with room for three routes, whose mirror has five.
    fn overflowing(image: Image) -> Self {
        let mut fixture = Self::new(MIRRORED, image);
        fixture.fe.set_route_capacity(3);
        fixture.state.mirror_tables = Some(mirrored_routes(5));
        fixture
    }

    fn converge(&mut self) -> Convergence {
        self.state.converge(&*self.clock)
    }

    /// Offers this many routes, as a mirror that can do with fewer.
    fn offer_shrinkable(&mut self, routes: u32) -> Fit {
        let tables = MirroredTables { can_shrink: true, ..mirrored_routes(routes) };
        self.state.offer_mirror_tables(tables, &*self.clock).1
    }

    /// The calls that the FE gets from one more attempt.
    fn calls_to_converge(&mut self) -> Vec<Call> {
        self.fe.take_calls();
        self.converge();
        self.fe.take_calls()
    }
}

#[test]
fn a_new_master_sends_a_transaction_although_nothing_differs() {
    let mut fixture = Fixture::new(STATIC, Image::default());
    assert_eq!(fixture.calls_to_converge(), TRANSACTION);
    assert_eq!(fixture.calls_to_converge(), []);
}

#[test]
fn a_later_change_is_one_message_if_it_fits() {
    let mut fixture = Fixture::new(MIRRORED, Image::default());
    assert_eq!(fixture.converge(), Convergence::Complete);

    fixture.state.mirror_tables = Some(mirrored_routes(2));
    assert_eq!(fixture.calls_to_converge(), [Call::Apply]);
    assert_eq!(route_count(&fixture.fe.image()), 2);

    fixture.state.mirror_tables = Some(mirrored_routes(MANY_ROUTES));
    assert_eq!(fixture.calls_to_converge(), TRANSACTION);
    assert_eq!(route_count(&fixture.fe.image()), MANY_ROUTES);
}

#[test]
fn the_ces_settings_override_the_defaults_and_the_record_overrides_both() {
    let mut settings = seed(1);
    settings.set(FEPO::CEHDI, &900);
    let clock = FakeClock::new();
    let fe = FakeFe::new(&clock);
    let mut state =
        FeState::new(STATIC, settings, Record { revision: 4, image: seed(2), ..Record::default() });
    assert_eq!(state.converge(&*clock), Convergence::Skipped);

    state.begin_mastership(fe.clone(), Image::defaults(&[]), fe.image());
    assert_eq!(state.converge(&*clock), Convergence::Complete);
    assert_eq!(fe.image().get(FEPO::CEHDI), Some(900));
    assert_eq!(fe.image().get(ExtEcmp::HashSeed), Some(2));
    assert_eq!(fe.image().get(ExtElement::Revision), Some(4));
}

#[test]
fn an_fe_without_room_gets_the_fallback() {
    for (record, start) in [
        (Image::default(), "Linux does all forwarding, since the FE refused"),
        (strict_urpf(), "Linux does all forwarding, without uRPF, since the FE refused"),
    ] {
        let mut fixture = Fixture::overflowing(record);
        let outcome = fixture.converge();
        assert!(matches!(outcome, Convergence::Fallback { cause } if cause.starts_with(start)));
        assert_eq!(route_count(&fixture.fe.image()), 1);
        assert!(!has_urpf(&fixture.fe.image()));
    }
}

#[test]
fn the_full_tables_are_tried_again_after_each_delay() {
    let mut fixture = Fixture::overflowing(strict_urpf());
    fixture.converge();
    fixture.clock.advance(RETRY_DELAY + MOMENT);
    assert_eq!(fixture.calls_to_converge(), [Call::Apply]);

    fixture.state.mirror_tables = Some(mirrored_routes(3));
    fixture.clock.advance(RETRY_DELAY - MOMENT);
    assert_eq!(fixture.calls_to_converge(), []);

    fixture.clock.advance(MOMENT);
    assert_eq!(fixture.converge(), Convergence::Complete);
    assert_eq!(route_count(&fixture.fe.image()), 3);
    assert!(has_urpf(&fixture.fe.image()));
}

#[test]
fn the_delay_starts_when_a_slow_fe_has_refused() {
    let mut fixture = Fixture::new(STATIC, Image::default());
    fixture.fe.fail(Call::Prepare, Fault::SlowRefusal(RETRY_DELAY * 2));
    assert!(matches!(fixture.converge(), Convergence::Refused { .. }));
    assert_eq!(fixture.converge(), Convergence::Skipped);

    let mut fixture = Fixture::new(MIRRORED, Image::default());
    fixture.converge();
    fixture.state.mirror_tables =
        Some(MirroredTables { fallback: routes(0), ..mirrored_routes(5) });
    fixture.fe.fail(Call::Apply, Fault::SlowRefusal(RETRY_DELAY * 2));
    assert!(matches!(fixture.converge(), Convergence::Fallback { .. }));
    assert_eq!(fixture.calls_to_converge(), []);
}

#[test]
fn an_fe_that_refuses_the_fallback_too_starts_over_with_the_full_tables() {
    let mut fixture = Fixture::overflowing(Image::default());
    fixture.fe.set_route_capacity(0);
    assert!(matches!(fixture.converge(), Convergence::Refused { .. }));
    assert_eq!(fixture.fe.take_calls(), [Call::Prepare, Call::Prepare]);

    fixture.fe.set_route_capacity(5);
    fixture.clock.advance(RETRY_DELAY - MOMENT);
    assert_eq!(fixture.converge(), Convergence::Skipped);
    fixture.clock.advance(MOMENT);
    assert_eq!(fixture.converge(), Convergence::Complete);
    assert_eq!(route_count(&fixture.fe.image()), 5);
}

#[test]
fn a_new_record_is_tried_at_once_after_a_refusal() {
    let mut fixture = Fixture::new(STATIC, routes(5));
    fixture.fe.set_route_capacity(3);
    assert_eq!(fixture.calls_to_converge(), [Call::Prepare]);
    assert_eq!(fixture.converge(), Convergence::Skipped);

    fixture.state.set_record(Record { revision: 1, image: routes(3), ..Record::default() });
    assert_eq!(fixture.converge(), Convergence::Complete);
    assert!(!fixture.fe.is_disconnected());
}

#[test]
fn an_fe_that_does_not_answer_is_disconnected() {
    for call in TRANSACTION {
        let mut fixture = Fixture::new(MIRRORED, seed(7));
        fixture.fe.fail(call, Fault::LostResponse);
        assert_eq!(fixture.converge(), Convergence::Disconnected);
        assert!(fixture.fe.is_disconnected());
        assert!(fixture.state.mastership().is_none());
    }
}

#[test]
fn an_fe_without_room_for_tables_that_can_shrink_keeps_the_last_that_it_took() {
    let mut fixture = Fixture::new(MIRRORED, Image::default());
    fixture.fe.set_route_capacity(3);
    assert_eq!(fixture.offer_shrinkable(2), Fit::Accepted);
    assert_eq!(fixture.offer_shrinkable(9), Fit::NoRoom);
    assert_eq!(fixture.calls_to_converge(), []);
    assert_eq!(route_count(&fixture.fe.image()), 2);
    assert_eq!(fixture.offer_shrinkable(3), Fit::Accepted);

    fixture.state.end_mastership();
    assert_eq!(fixture.offer_shrinkable(9), Fit::Unknown);
}

#[test]
fn tables_that_can_shrink_do_not_wait_for_the_delay() {
    let mut fixture = Fixture::overflowing(Image::default());
    assert_eq!(
        fixture.state.offer_mirror_tables(mirrored_routes(5), &*fixture.clock).1,
        Fit::NoRoom
    );
    assert_eq!(fixture.offer_shrinkable(4), Fit::NoRoom);
    assert!(matches!(fixture.converge(), Convergence::Fallback { .. }));
    assert_eq!(fixture.offer_shrinkable(3), Fit::Accepted);
    assert_eq!(route_count(&fixture.fe.image()), 3);
}

#[test]
fn an_fe_gets_no_defaults_of_a_class_that_it_lacks() {
    let mut fixture = Fixture::new(MIRRORED, Image::default());
    let actual = Image::defaults(&[]).only(|place| place.class != ExtHost::ID);
    fixture.fe.set_image(actual.clone());
    fixture.state.begin_mastership(fixture.fe.clone(), Image::defaults(&[]), actual);
    assert_eq!(fixture.converge(), Convergence::Complete);
    assert!(!fixture.fe.image().contains(ExtHost::LimitTable.into()));
}
