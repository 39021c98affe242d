use std::fs;
use std::path::PathBuf;

use forces_ce::Heartbeats;
use forces_proto::lfb::ExtEcmp;

use super::*;
use crate::options::FeOptions;
use crate::protocol::{LinuxPart, Role};
use crate::refusal::RefusalKind;
use crate::testing::{
    Call, FakeClock, FakeFe, FakeHost, Fault, blackhole, full_data, routes, seed,
};

const IDS: [Id; 3] = [Id(2), Id(3), Id(4)];
const MINUTE: Duration = Duration::from_secs(60);
const MOMENT: Duration = Duration::from_millis(1);

/// A daemon's FEs, each of them ready.
struct Fixture {
    fleet: Fleet<FakeFe>,
    fes: BTreeMap<Id, Arc<FakeFe>>,
    clock: Arc<FakeClock>,
}

/// A fleet whose FEs are all away.
fn fleet(ids: &[Id], folder: Option<PathBuf>) -> Fleet<FakeFe> {
    let store = Store::open(folder).unwrap();
    let mut fes = BTreeMap::new();
    for id in ids.iter().copied() {
        let options = FeOptions { id, ..FeOptions::default() };
        let fe = ManagedFe::new(&options, Heartbeats::default(), store.record(id), Arc::default());
        fes.insert(id, Arc::new(fe));
    }
    Fleet::new(fes, store)
}

/// A plan that gives every FE one HashSeed.
fn plan(value: u32) -> Plan {
    let images = IDS.map(|id| (id.0, seed(value).to_bytes())).into();
    Plan { images, ..Plan::default() }
}

fn trial(value: u32) -> Plan {
    Plan { confirm_within: Some(MINUTE), ..plan(value) }
}

/// The same plan, in which FE 2 also gives Linux the blackhole of this number.
fn with_blackhole(plan: Plan, host: u8) -> Plan {
    let part = LinuxPart { fe: 2, plan: blackhole(host).to_bytes(), leaves_linux_alone: false };
    Plan { linux: vec![part], ..plan }
}

impl Fixture {
    fn new(folder: Option<PathBuf>) -> Self {
        let clock = FakeClock::new();
        let fes = IDS.map(|id| (id, FakeFe::new(&clock))).into();
        let fixture = Self { fleet: fleet(&IDS, folder), fes, clock };
        for id in IDS {
            fixture.associate(id);
        }
        fixture
    }

    /// Does what the thread of a new association does.
    fn associate(&self, id: Id) {
        let fe = &self.fes[&id];
        fe.reconnect();
        let managed = self.fleet.fe(id).unwrap();
        let defaults = Image::defaults(&[]);
        self.fleet
            .begin_mastership(managed, fe.clone(), defaults, fe.image(), &*self.clock)
            .unwrap();
        managed.converge(&mut managed.state.lock(), &*self.clock);
        assert_eq!(managed.role(), Role::Ready);
        fe.take_calls();
    }

    /// Gives FE 2 a Linux, and commits HashSeed 1 and blackhole 1.
    fn add_host(&self) -> FakeHost {
        let host = FakeHost::default();
        self.fleet.fes[&Id(2)].host.get_or_init(|| Box::new(host.clone()));
        self.apply(with_blackhole(plan(1), 1)).unwrap();
        host
    }

    /// Checks that Linux and the record have this blackhole.
    #[track_caller]
    fn assert_blackhole(&self, host: &FakeHost, number: u8) {
        assert_eq!(*host.0.lock().plan, blackhole(number));
        assert_eq!(*self.fleet.store.lock().record(Id(2)).plan, blackhole(number));
    }

    fn apply(&self, plan: Plan) -> Result {
        self.fleet.apply(plan, &|_| {}, &*self.clock)
    }

    fn end_trial(&self, verdict: Verdict) -> Result {
        self.fleet.end_trial(verdict, &*self.clock)
    }

    fn poll_after(&self, time: Duration) {
        self.clock.advance(time);
        self.fleet.poll_store(&*self.clock).unwrap();
    }

    fn record(&self, id: Id) -> Image {
        self.fleet.store.lock().record(id).image
    }

    /// Checks that every FE and every record has this HashSeed.
    #[track_caller]
    fn assert_seed(&self, value: u32) {
        for (id, fe) in &self.fes {
            assert_eq!(fe.image().get(ExtEcmp::HashSeed), Some(value));
            assert_eq!(self.record(*id), seed(value));
        }
    }

    fn disconnected(&self) -> Vec<Id> {
        IDS.into_iter().filter(|id| self.fes[id].is_disconnected()).collect()
    }

    fn has_had_calls(&self) -> bool {
        let calls: Vec<_> = self.fes.values().flat_map(|fe| fe.take_calls()).collect();
        !calls.is_empty()
    }
}

#[test]
fn a_plan_is_committed_once() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(7)).unwrap();
    fixture.assert_seed(7);
    assert!(fixture.has_had_calls());
    let revision = fixture.fleet.fe(Id(2)).unwrap().revision();
    assert_eq!(revision, fixture.clock.unix_time().0);
    assert_eq!(fixture.fes[&Id(2)].image().get(ExtElement::Revision), Some(revision));

    fixture.apply(plan(7)).unwrap();
    assert!(!fixture.has_had_calls());
}

#[test]
fn a_value_that_the_fe_has_by_default_is_still_recorded() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(0)).unwrap();
    fixture.assert_seed(0);
}

#[test]
fn a_dry_run_reports_each_difference_and_changes_nothing() {
    let fixture = Fixture::new(None);
    let reports = Mutex::new(Vec::new());
    let report = |applied| {
        if let Applied::Difference(difference) = applied {
            reports.lock().push((difference.id, difference.counts));
        }
    };
    fixture.fleet.apply(Plan { dry_run: true, ..plan(7) }, &report, &*fixture.clock).unwrap();

    assert_eq!(*reports.lock(), IDS.map(|id| (id.0, [0, 1, 0])));
    assert!(!fixture.has_had_calls());
    assert_eq!(fixture.record(Id(2)), Image::default());
}

#[test]
fn a_plan_needs_every_one_of_its_fes() {
    let fixture = Fixture::new(None);
    let mut unknown = plan(7);
    unknown.images.push((9, Vec::new()));
    assert!(fixture.apply(unknown).unwrap_err().message.starts_with("the CE has no FE 9"));

    let standby = fixture.fleet.fe(Id(4)).unwrap();
    standby.state.lock().end_mastership();
    standby.set_role(Role::Standby, None);
    let refusal = fixture.apply(plan(7)).unwrap_err();
    assert_eq!(refusal.kind, RefusalKind::Unreachable);
    assert!(refusal.message.starts_with("FE 4 has another master"));
    assert!(!fixture.has_had_calls());
}

#[test]
fn an_fe_in_doubt_is_disconnected_and_gets_the_record_when_it_returns() {
    for (call, expected_seed) in [(Call::Prepare, 1), (Call::Commit, 1), (Call::Complete, 2)] {
        for fault in [Fault::LostRequest, Fault::LostResponse] {
            for faulty in IDS {
                let fixture = Fixture::new(None);
                fixture.apply(plan(1)).unwrap();
                fixture.fes[&faulty].fail(call, fault);
                assert_eq!(fixture.apply(plan(2)).is_ok(), expected_seed == 2);
                assert_eq!(fixture.disconnected(), [faulty]);

                fixture.associate(faulty);
                fixture.assert_seed(expected_seed);
            }
        }
    }
}

#[test]
fn a_folder_that_cannot_be_written_stops_the_change() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = Fixture::new(Some(folder.path().into()));
    fixture.apply(plan(1)).unwrap();

    // Every file is first written under this name.
    fs::create_dir(folder.path().join("partial")).unwrap();
    assert!(fixture.apply(plan(2)).unwrap_err().message.ends_with("; nothing has changed"));
    fixture.assert_seed(1);
    assert_eq!(fixture.disconnected(), []);
}

#[test]
fn a_trial_is_reverted_when_its_time_is_over() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(1)).unwrap();
    fixture.apply(trial(2)).unwrap();
    fixture.poll_after(MINUTE - MOMENT);
    fixture.assert_seed(2);

    fixture.clock.advance(MOMENT);
    assert!(fixture.end_trial(Verdict::Confirm).is_err());
    fixture.poll_after(Duration::ZERO);
    fixture.assert_seed(1);
}

#[test]
fn a_confirmed_trial_stays() {
    let fixture = Fixture::new(None);
    fixture.apply(trial(2)).unwrap();
    fixture.end_trial(Verdict::Confirm).unwrap();
    fixture.poll_after(MINUTE * 2);
    fixture.assert_seed(2);
    assert!(fixture.end_trial(Verdict::Revert).is_err());
}

#[test]
fn a_trial_admits_only_dry_runs_even_if_it_changes_nothing() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(1)).unwrap();
    fixture.apply(trial(1)).unwrap();
    fixture.clock.advance(Duration::from_secs(20));

    let refusal = fixture.apply(plan(3)).unwrap_err();
    assert!(refusal.message.starts_with("a change is on trial for 40 s more"));
    fixture.apply(Plan { dry_run: true, ..plan(3) }).unwrap();
}

#[test]
fn a_trial_that_fails_to_commit_does_not_begin() {
    let fixture = Fixture::new(None);
    fixture.fes[&Id(3)].fail(Call::Commit, Fault::Refusal);
    assert!(fixture.apply(trial(2)).is_err());
    assert!(fixture.end_trial(Verdict::Confirm).is_err());
}

#[test]
fn a_revert_succeeds_although_the_trial_has_cut_an_fe_off() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(1)).unwrap();
    fixture.apply(trial(2)).unwrap();
    fixture.fes[&Id(3)].fail(Call::Apply, Fault::LostRequest);
    fixture.end_trial(Verdict::Revert).unwrap();
    assert_eq!(fixture.disconnected(), [Id(3)]);

    fixture.associate(Id(3));
    fixture.assert_seed(1);
}

#[test]
fn the_fes_follow_what_another_ce_writes_to_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    let ours = Fixture::new(Some(folder.path().into()));
    Fixture::new(Some(folder.path().into())).apply(plan(5)).unwrap();
    ours.poll_after(Duration::ZERO);
    ours.assert_seed(5);
}

#[test]
fn an_fe_that_is_newer_than_its_record_becomes_the_record() {
    let fixture = Fixture::new(None);
    fixture.apply(plan(1)).unwrap();
    let recorded = fixture.fleet.fe(Id(2)).unwrap().revision();

    for (revision, expected) in [(recorded, seed(1)), (recorded + 1, routes(2))] {
        let mut image = Image::defaults(&[]).overridden_by(&routes(2));
        image.set(FEPO::CEFTI, &9);
        image.set(ExtElement::Revision, &revision);
        fixture.fes[&Id(2)].set_image(image);
        fixture.associate(Id(2));
        assert_eq!(fixture.record(Id(2)), expected);
    }
}

#[test]
fn a_setting_is_recorded_and_an_action_is_not() {
    let fixture = Fixture::new(None);
    let fe = &fixture.fes[&Id(2)];
    let clock = &*fixture.clock;

    fixture.fleet.edit(Id(2), FEPO::CEID.lfb, &[FEPO::CEID.id], full_data(9), clock).unwrap();
    assert_eq!(fe.take_calls(), [Call::Apply]);
    assert_eq!(fixture.record(Id(2)), Image::default());

    let setting = ExtEcmp::HashSeed;
    fixture.fleet.edit(Id(2), setting.lfb, &[setting.id], full_data(7), clock).unwrap();
    assert_eq!(fe.image().get(setting), Some(7));
    assert_eq!(fixture.record(Id(2)), seed(7));
}

#[test]
fn an_fe_without_an_id_is_admitted_only_where_there_is_no_choice() {
    let several = fleet(&IDS, None);
    assert_eq!(several.admit(Id(3)), Some(Id(3)));
    assert_eq!(several.admit(Id(9)), None);
    assert_eq!(several.admit(Id::UNASSIGNED), None);
    assert_eq!(fleet(&[Id(2)], None).admit(Id::UNASSIGNED), Some(Id(2)));
}

#[test]
fn linux_is_changed_only_once_every_fe_has_agreed_and_its_refusal_changes_nothing() {
    let fixture = Fixture::new(None);
    let host = fixture.add_host();
    fixture.apply(Plan { dry_run: true, ..with_blackhole(plan(2), 2) }).unwrap();
    fixture.fes[&Id(3)].fail(Call::Prepare, Fault::Refusal);
    assert!(fixture.apply(with_blackhole(plan(2), 2)).is_err());
    assert_eq!(host.0.lock().changes, 1);

    fixture.fes[&Id(3)].reconnect();
    host.0.lock().refuses = true;
    let refusal = fixture.apply(with_blackhole(plan(2), 2)).unwrap_err();
    assert_eq!(refusal.message, "FE 2: Linux refuses; nothing has changed");
    fixture.assert_seed(1);
    fixture.assert_blackhole(&host, 1);

    host.0.lock().refuses = false;
    fixture.fes[&Id(3)].fail(Call::Commit, Fault::Refusal);
    assert!(fixture.apply(with_blackhole(plan(2), 2)).is_err());
    fixture.assert_blackhole(&host, 1);
}

#[test]
fn the_end_of_a_trial_reverts_linux() {
    let fixture = Fixture::new(None);
    let host = fixture.add_host();
    fixture.apply(with_blackhole(trial(1), 2)).unwrap();
    fixture.assert_blackhole(&host, 2);
    fixture.poll_after(MINUTE);
    fixture.assert_blackhole(&host, 1);
}

#[test]
fn a_setting_and_a_file_that_says_nothing_of_linux_keep_the_plan() {
    let fixture = Fixture::new(None);
    let host = fixture.add_host();
    let setting = ExtEcmp::HashSeed;
    fixture.fleet.edit(Id(2), setting.lfb, &[setting.id], full_data(7), &*fixture.clock).unwrap();

    let part = LinuxPart { fe: 2, plan: HostPlan::default().to_bytes(), leaves_linux_alone: true };
    fixture.apply(Plan { linux: vec![part], ..plan(2) }).unwrap();
    fixture.assert_seed(2);
    fixture.assert_blackhole(&host, 1);
}
