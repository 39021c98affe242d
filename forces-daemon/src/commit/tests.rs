use forces_image::Image;
use forces_proto::lfb::ExtEcmp;
use parking_lot::Mutex;

use super::*;
use crate::refusal::RefusalKind;
use crate::testing::{Call, FakeClock, FakeFe, Fault, seed};

const FAULTS: [Fault; 3] = [Fault::Refusal, Fault::LostRequest, Fault::LostResponse];

/// A store that knows only whether it has the change.
#[derive(Default)]
struct FakeRecorder {
    failing_step: Option<Step>,
    has_change: bool,
    was_asked: bool,
}

impl FakeRecorder {
    fn take(&mut self, step: Step) -> io::Result<()> {
        self.was_asked = true;
        if self.failing_step == Some(step) {
            return Err(io::Error::other("the disk is full"));
        }
        self.has_change = step == Step::Record;
        Ok(())
    }
}

impl Recorder for FakeRecorder {
    fn record(&mut self) -> io::Result<()> {
        self.take(Step::Record)
    }

    fn unrecord(&mut self) -> io::Result<()> {
        self.take(Step::Unrecord)
    }
}

/// A change of HashSeed on FEs whose IDs are their positions.
struct Fixture {
    participants: Vec<Participant<FakeFe>>,
    recorder: FakeRecorder,
}

impl Fixture {
    fn new(fes: u32) -> Self {
        let changes = Image::default().changes(&seed(7)).build().unwrap();
        let mut participants = Vec::new();
        for id in 0..fes {
            let handle = FakeFe::new(&FakeClock::new());
            participants.push(Participant { id: Id(id), handle, changes: changes.clone() });
        }
        Self { participants, recorder: FakeRecorder::default() }
    }

    fn fe(&self, position: usize) -> &FakeFe {
        &self.participants[position].handle
    }

    /// Commits, and checks that the result, the record and every FE that is not in doubt agree.
    fn commit(&mut self) -> Outcome {
        let outcome = commit(&self.participants, &mut self.recorder, &|_| {});
        let is_made = outcome.result.is_ok();
        assert_eq!(self.recorder.has_change, is_made);
        assert_eq!(outcome.fates.len(), self.participants.len());

        for (position, fate) in outcome.fates.iter().enumerate() {
            if matches!(fate, Fate::InDoubt(_)) {
                continue;
            }
            let fe = self.fe(position);
            assert_eq!(matches!(fate, Fate::Changed), is_made);
            assert_eq!(fe.image().get(ExtEcmp::HashSeed) == Some(7), is_made);
        }
        outcome
    }
}

fn in_doubt(outcome: &Outcome) -> Vec<usize> {
    let positions = 0..outcome.fates.len();
    positions.filter(|at| matches!(outcome.fates[*at], Fate::InDoubt(_))).collect()
}

/// Each fault at each of three FEs.
fn faults_at_each_fe() -> impl Iterator<Item = (usize, Fault)> {
    (0..3).flat_map(|position| FAULTS.map(|fault| (position, fault)))
}

#[test]
fn every_fe_prepares_commits_and_completes() {
    let mut fixture = Fixture::new(3);
    let reports = Mutex::new(Vec::new());
    let outcome = commit(&fixture.participants, &mut fixture.recorder, &|report| {
        if let Applied::Progress(sent, total) = report {
            reports.lock().push((sent, total));
        }
    });

    outcome.result.unwrap();
    for position in 0..3 {
        assert_eq!(
            fixture.fe(position).take_calls(),
            [Call::Prepare, Call::Commit, Call::Complete]
        );
    }
    let mut reports = reports.into_inner();
    reports.sort();
    assert_eq!(reports, [(1, 3), (2, 3), (3, 3)]);
}

#[test]
fn a_failure_to_prepare_never_reaches_the_record() {
    for (faulty, fault) in faults_at_each_fe() {
        let mut fixture = Fixture::new(3);
        fixture.fe(faulty).fail(Call::Prepare, fault);
        let outcome = fixture.commit();

        assert!(!fixture.recorder.was_asked);
        assert_eq!(fixture.fe((faulty + 1) % 3).take_calls(), [Call::Prepare, Call::Abort]);
        let refusal = outcome.result.clone().unwrap_err();
        assert!(refusal.message.starts_with(&format!("FE {faulty}: ")));
        assert!(refusal.message.ends_with("; nothing has changed"));
        if fault == Fault::Refusal {
            assert_eq!(refusal.kind, RefusalKind::Refused);
            assert!(in_doubt(&outcome).is_empty());
        } else {
            assert_eq!(refusal.kind, RefusalKind::Unreachable);
            assert_eq!(in_doubt(&outcome), [faulty]);
        }
    }
}

#[test]
fn no_fe_commits_what_cannot_be_recorded() {
    let mut fixture = Fixture::new(3);
    fixture.recorder.failing_step = Some(Step::Record);
    let outcome = fixture.commit();

    assert!(in_doubt(&outcome).is_empty());
    assert_eq!(outcome.result.unwrap_err().message, "the disk is full; nothing has changed");
    for position in 0..3 {
        assert_eq!(fixture.fe(position).take_calls(), [Call::Prepare, Call::Abort]);
    }
}

#[test]
fn a_failure_to_commit_rolls_the_other_fes_back() {
    for (faulty, fault) in faults_at_each_fe() {
        let mut fixture = Fixture::new(3);
        fixture.fe(faulty).fail(Call::Commit, fault);
        let outcome = fixture.commit();

        assert!(outcome.result.is_err());
        assert_eq!(in_doubt(&outcome), [faulty]);
        let calls = fixture.fe((faulty + 1) % 3).take_calls();
        assert_eq!(calls, [Call::Prepare, Call::Commit, Call::RollBack]);
    }
}

#[test]
fn a_record_that_cannot_be_taken_back_stands() {
    for (faulty, fault) in faults_at_each_fe() {
        let mut fixture = Fixture::new(3);
        fixture.fe(faulty).fail(Call::Commit, fault);
        fixture.recorder.failing_step = Some(Step::Unrecord);
        let outcome = fixture.commit();

        assert!(outcome.result.is_ok());
        assert_eq!(in_doubt(&outcome), [faulty]);
    }
}

#[test]
fn a_failure_to_complete_leaves_the_change_made() {
    for (faulty, fault) in faults_at_each_fe() {
        let mut fixture = Fixture::new(3);
        fixture.fe(faulty).fail(Call::Complete, fault);
        let outcome = fixture.commit();

        assert!(outcome.result.is_ok());
        assert_eq!(in_doubt(&outcome), [faulty]);
    }
}

#[test]
fn an_fe_that_fails_to_abort_is_in_doubt() {
    for (faulty, fault) in faults_at_each_fe() {
        let mut fixture = Fixture::new(3);
        fixture.recorder.failing_step = Some(Step::Record);
        fixture.fe(faulty).fail(Call::Abort, fault);
        assert_eq!(in_doubt(&fixture.commit()), [faulty]);
    }
}

#[test]
fn an_fe_that_fails_to_roll_back_is_in_doubt_but_not_blamed() {
    for fault in FAULTS {
        let mut fixture = Fixture::new(3);
        fixture.fe(2).fail(Call::Commit, Fault::Refusal);
        fixture.fe(0).fail(Call::RollBack, fault);
        let outcome = fixture.commit();

        assert_eq!(in_doubt(&outcome), [0, 2]);
        assert!(outcome.result.unwrap_err().message.starts_with("FE 2: the FE refused"));
    }
}

#[test]
fn the_change_is_all_or_none_whatever_fails() {
    let mut failures = Vec::new();
    for call in [Call::Prepare, Call::Commit, Call::Complete, Call::Abort, Call::RollBack] {
        failures.extend(FAULTS.map(|fault| (call, fault)));
    }

    for failing_step in [None, Some(Step::Record), Some(Step::Unrecord)] {
        for (call, fault) in failures.iter().copied() {
            let mut alone = Fixture::new(1);
            alone.recorder.failing_step = failing_step;
            alone.fe(0).fail(call, fault);
            alone.commit();

            for (other_call, other_fault) in failures.iter().copied() {
                let mut fixture = Fixture::new(3);
                fixture.recorder.failing_step = failing_step;
                fixture.fe(0).fail(call, fault);
                fixture.fe(2).fail(other_call, other_fault);
                assert!(!in_doubt(&fixture.commit()).contains(&1));
            }
        }
    }
}
