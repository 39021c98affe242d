use super::*;
use crate::wire::{Body, Message, SetupResult};

const FE: Id = Id(2);
const CES: [Id; 3] = [Id(0x4000_0001), Id(0x4000_0002), Id(0x4000_0003)];
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(5);

/// Brings a CE's link up, and has the CE accept the FE.
fn associate(peers: &mut Peers, ce: usize, now: Instant) {
    peers.handle_connected(ce, now);
    let header = Header::new(MessageType::SETUP_RESPONSE, CES[ce], FE);
    let body = Body { setup_result: Some(SetupResult::SUCCESS), ..Body::default() };
    peers.handle_frame(ce, &Message { header, body }.encode().unwrap(), now);
}

/// Takes all actions, and returns those that are not [`Action::Close`].
fn actions(peers: &mut Peers) -> Vec<Action> {
    let all = std::iter::from_fn(|| peers.poll_action());
    all.filter(|action| !matches!(action, Action::Close { .. })).collect()
}

/// An FE in hot standby that is associated with `ces`, of which the first is the master.
fn hot_standby(ces: &[usize], now: Instant) -> Peers {
    let mut peers = Peers::new(FE, CES, now);
    let availability = Availability { patience: Some(FAILOVER_TIMEOUT), hot: true };
    peers.configure(Settings::default(), availability, now);
    for &ce in ces {
        associate(&mut peers, ce, now);
    }
    assert_eq!(actions(&mut peers), [Action::Lead { ce: ces[0], inherits: false }]);
    peers
}

#[test]
fn the_pause_between_tries_doubles_up_to_a_limit() {
    let mut now = Instant::now();
    let mut peers = Peers::new(FE, [CES[0]], now);
    for milliseconds in [50, 100, 200, 400, 800, 1600, 2000, 2000] {
        peers.handle_timeout(now);
        assert_eq!(actions(&mut peers), [Action::Dial(0)]);

        peers.handle_failure(0, "refused".into(), now);
        now += Duration::from_millis(milliseconds);
        assert_eq!(peers.poll_timeout(), Some(now));
    }
}

#[test]
fn the_next_backup_round_the_list_takes_over() {
    let now = Instant::now();
    let mut peers = hot_standby(&[1, 0, 2], now);
    for (lost, next) in [(1, 2), (2, 0)] {
        peers.handle_failure(lost, "closed".into(), now);
        assert_eq!(
            actions(&mut peers),
            [Action::Orphaned, Action::Lead { ce: next, inherits: true }]
        );
        assert_eq!(peers.last_master(), Some(lost));
    }
}

#[test]
fn an_fe_without_a_master_resets_after_the_failover_timeout() {
    let now = Instant::now();
    let mut peers = hot_standby(&[0], now);
    peers.handle_failure(0, "closed".into(), now);
    peers.handle_timeout(now);
    assert_eq!(actions(&mut peers), [Action::Orphaned, Action::Dial(1)]);

    assert_eq!(peers.poll_timeout(), Some(now + FAILOVER_TIMEOUT));
    peers.handle_timeout(now + FAILOVER_TIMEOUT);
    associate(&mut peers, 1, now + FAILOVER_TIMEOUT);
    assert_eq!(actions(&mut peers), [Action::Reset, Action::Lead { ce: 1, inherits: false }]);
}

#[test]
fn a_hand_over_dials_the_named_ce_if_it_has_no_link() {
    let now = Instant::now();
    let mut peers = hot_standby(&[0, 1], now);
    peers.hand_over(CES[2], now);
    peers.handle_timeout(now);

    assert_eq!(actions(&mut peers), [Action::Orphaned, Action::Dial(2)]);
    assert!(peers.association(0).is_none());
    assert!(peers.association(1).is_none());
}

#[test]
fn a_config_from_a_backup_is_refused_and_counted() {
    let now = Instant::now();
    let mut peers = hot_standby(&[0, 1], now);
    let config = Header::new(MessageType::CONFIG, CES[1], FE).frame(&[]);

    let input = peers.handle_frame(1, &config, now);
    assert!(matches!(input, Some(Input::Refused(None, error)) if error.code == Code::PERM));
    assert_eq!(peers.statistics(1).received_errors, 1);
    assert_eq!(peers.statistics(1).received_error_bytes, 24);
}
