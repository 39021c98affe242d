//! One seed's changes to both routers, and the comparison after each.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::ensure;
use fastrand::Rng;
use forces_testbed::eventually;

use super::addresses::{Family, PORTS, SIDE_LINK, device};
use super::change::Change;
use super::fate::{Fate, Mark};
use super::kinds::{self, Kind, ROUTE_EXCEPTION, Way};
use super::probe::{HOOKED_PORT, Probe, Shape};
use super::router::{Observed, Router};
use super::step::Step;
use super::totals::Totals;

// The probes of a round: for the new change, for each other that is in force or just undone, and at random.
const AIMED_PROBES: usize = 24;
const FURTHER_PROBES: usize = 4;
const RANDOM_PROBES: usize = 32;

/// How many rounds a change may last. One that leaves packets to Linux hides the FE's faults meanwhile.
const LONGEST_IN_XDP: usize = 20;
const LONGEST_OTHERWISE: usize = 2;
/// How often a kind is drawn again if Linux refuses it, as it does a route by a device that is down.
const DRAWS: usize = 6;

/// How long the routers may disagree. The mirror looks for some changes only every few seconds.
const PATIENCE: Duration = Duration::from_secs(12);
/// A sending is over when nothing has come of it for this long. Each further attempt waits longer.
const QUIET: Duration = Duration::from_millis(15);
const LONGEST_QUIET: Duration = Duration::from_millis(240);
const POLL: Duration = Duration::from_millis(1);

const HASH_SEED: &str = "ipv4/fib_multipath_hash_seed";
/// Both routers have this seed, so a frame that the FE leaves to Linux takes the same path in both.
const USUAL_HASH_SEED: u32 = 1;
/// How many others the plain router tries, to find every path that a frame could take.
const OTHER_HASH_SEEDS: u32 = 48;

const LEAVE_TO_LINUX: &str =
    "leave_to_linux = ['netfilter', 'tc', 'bpf', 'ipsec', 'route-exception']";

/// What both routers have made of one probe.
struct Comparison<'a> {
    probe: &'a Probe,
    mark: Mark,
    linux: Fate,
    mirror: Fate,
    is_in_xdp: bool,
    /// Whether Linux gives the probe the mirror's fate if it has another hash.
    is_other_path: bool,
}

impl Comparison<'_> {
    /// Whether the FE's own hash could be why the fates differ. A path without a carrier drops.
    fn may_be_other_path(&self) -> bool {
        let has_path = self.linux.forwarded_by().is_some() || self.linux.is_too_big();
        let is_lost = self.mirror.is_dropped() && has_path;
        self.linux != self.mirror
            && !self.is_other_path
            && self.is_in_xdp
            && (self.mirror.forwarded_by().is_some() || is_lost)
    }
}

pub struct Trial<'a> {
    seed: u64,
    rng: Rng,
    linux: Router,
    mirror: Router,
    /// Whether the mirror leaves the traffic of hooks to Linux, and so has nothing to report.
    leaves_hooks: bool,
    /// The changes in force, each with the round in which it is undone.
    in_force: Vec<(Change, usize)>,
    history: Vec<String>,
    last_mark: Mark,
    totals: &'a mut Totals,
}

impl<'a> Trial<'a> {
    pub fn new(seed: u64, totals: &'a mut Totals) -> Self {
        let leaves_hooks = seed % 2 == 1;
        let mut trial = Self {
            seed,
            rng: Rng::with_seed(seed),
            linux: Router::plain(),
            mirror: Router::mirrored(if leaves_hooks { LEAVE_TO_LINUX } else { "" }),
            leaves_hooks,
            in_force: Vec::new(),
            history: Vec::new(),
            last_mark: Mark(0),
            totals,
        };
        trial.set_up();
        trial
    }

    fn set_up(&mut self) {
        let mut steps = vec![Step::sysctl(HASH_SEED, USUAL_HASH_SEED)];
        // Otherwise IPv6 is forwarded by `force_forwarding`, and Linux chooses routes as a host does.
        let force_forwarding = Step::sysctl("ipv6/conf/default/force_forwarding", 1);
        if !(self.rng.bool() && self.take(&force_forwarding)) {
            steps.push(Step::sysctl("ipv6/conf/all/forwarding", 1));
        }
        for link in 1..=SIDE_LINK {
            // A neighbour that does not answer fails at once, and a proxy answers at once.
            for family in Family::ALL {
                let folder = format!("{}/neigh/{}", family.name(), device(link));
                steps.push(Step::sysctl(format!("{folder}/retrans_time_ms"), 30));
                steps.push(Step::sysctl(format!("{folder}/proxy_delay"), 0));
            }
            steps.extend([Step::AwaitCarrier(link), Step::restore(link)]);
        }
        for step in &steps {
            assert!(self.take(step), "{:?}", self.history.last());
        }
    }

    /// Makes one change of every kind, in a random order.
    pub fn run(mut self) {
        let mut deck: Vec<_> = kinds::all().collect();
        self.rng.shuffle(&mut deck);
        for (round, kind) in deck.into_iter().enumerate() {
            // What is drawn later must not depend on what Linux has accepted.
            let mut rng = self.rng.fork();
            let mut probes: Vec<_> = (0..RANDOM_PROBES).map(|_| Probe::random(&mut rng)).collect();
            for (change, _) in &self.in_force {
                probes.extend((0..FURTHER_PROBES).map(|_| change.probe(&mut rng)));
            }

            let ended: Vec<_> = self.in_force.extract_if(.., |(_, end)| *end <= round).collect();
            for (change, _) in &ended {
                self.undo(change);
            }
            if let Some(change) = self.make_change(kind, &mut rng) {
                probes.extend((0..AIMED_PROBES).map(|_| change.probe(&mut rng)));
                let longest =
                    if change.may_leave_to_linux { LONGEST_OTHERWISE } else { LONGEST_IN_XDP };
                self.in_force.push((change, round + rng.usize(1..=longest)));
            }
            // The manual says that the FE trims a trailer before an ingress hook sees it.
            probes
                .retain(|probe| probe.source_port != HOOKED_PORT || probe.shape != Shape::Trailer);
            self.await_agreement(&probes);
        }
        self.totals.seeds += 1;
    }

    fn make_change(&mut self, kind: &'static Kind, rng: &mut Rng) -> Option<Change> {
        for draw in 1..=DRAWS {
            // Another change, such as a lost carrier, may be what Linux objects to.
            if draw == DRAWS && !kind.is_optional() {
                for (change, _) in std::mem::take(&mut self.in_force) {
                    self.undo(&change);
                }
            }
            let change = Change::draw(kind, rng.fork());
            self.history.push(format!("# {}", kind.row));
            if change.steps.iter().all(|step| self.take(step)) {
                *self.totals.changes.entry(kind.row).or_default() += 1;
                return Some(change);
            }
            self.undo(&change);
        }
        None
    }

    fn undo(&mut self, change: &Change) {
        self.history.push(format!("# the end of: {}", change.kind.row));
        for step in &change.undo {
            self.take(step);
        }
    }

    /// Takes a step in both routers, and returns whether Linux has accepted it.
    fn take(&mut self, step: &Step) -> bool {
        if let Step::AwaitCarrier(link) = step {
            let agreed = eventually(|| {
                ensure!(self.linux.has_carrier(*link) == self.mirror.has_carrier(*link));
                Ok(())
            });
            if agreed.is_err() {
                self.fail(&format!("only one router has a carrier on link {link}"));
            }
            return true;
        }
        let results = [self.linux.take(step), self.mirror.take(step)];
        self.history.push(match &results {
            [Ok(()), Ok(())] => step.to_string(),
            [Err(error), Err(_)] => format!("{step}  # refused: {}", error.root_cause()),
            [Err(error), Ok(())] => format!("{step}  # only plain Linux has refused: {error}"),
            [Ok(()), Err(error)] => format!("{step}  # only the mirror has refused: {error}"),
        });
        results[0].is_ok()
    }

    /// Sends each probe until its fates agree or a report excuses it, and waits until no report is false.
    fn await_agreement(&mut self, probes: &[Probe]) {
        let deadline = Instant::now() + PATIENCE;
        let mut pending: Vec<_> = probes.iter().collect();
        let mut quiet = QUIET;
        loop {
            let is_last_attempt = Instant::now() >= deadline;
            // To ask first also gives the mirror time to follow the change.
            let reports = self.mirror.differences();
            let mut problems = self.false_reports(&reports);
            let reported: BTreeSet<_> = reports.iter().map(|(kind, _)| kind.as_str()).collect();
            for comparison in self.compare(&std::mem::take(&mut pending), quiet) {
                if let Err(problem) = self.judge(&comparison, &reported) {
                    let Comparison { probe, linux, mirror, is_in_xdp, .. } = comparison;
                    let place = if is_in_xdp { "in XDP" } else { "through Linux" };
                    problems.push(format!(
                        "{problem}: {probe:?}\n  Linux: {linux:?}\n  the mirror, {place}: {mirror:?}"
                    ));
                    pending.push(probe);
                }
            }
            if problems.is_empty() {
                return;
            }
            if is_last_attempt {
                self.fail(&problems.join("\n"));
            }
            quiet = LONGEST_QUIET.min(quiet * 2);
        }
    }

    /// The differences that the mirror reports although Linux has nothing of their kind.
    fn false_reports(&self, reports: &[(String, String)]) -> Vec<String> {
        let mut problems = Vec::new();
        for (kind, summary) in reports {
            let mut ways = self.in_force.iter().map(|(change, _)| change.kind.way);
            // An exception can outlast its change, and Linux does not tell whether it has believed a
            // redirect.
            let is_present = ways
                .any(|way| matches!(way, Way::Reported(present) if present == kind))
                || (kind == ROUTE_EXCEPTION && self.mirror.has_route_exception())
                || (summary.contains("may have learnt") && self.mirror.has_received_redirect());
            if self.leaves_hooks || !is_present {
                problems.push(format!("a false report of the kind {kind}: {summary}"));
            }
        }
        problems
    }

    fn compare<'p>(&mut self, probes: &[&'p Probe], quiet: Duration) -> Vec<Comparison<'p>> {
        let mut marked = Vec::new();
        for probe in probes {
            self.last_mark.0 += 1;
            marked.push((self.last_mark, *probe));
        }
        let [linux, mirror] = exchange([&self.linux, &self.mirror], &marked, quiet);

        let has_master = self.in_force.iter().any(|(change, _)| change.kind.row.contains("Bridge"));
        let mut comparisons = Vec::new();
        for (mark, probe) in marked {
            // A veth shows an ingress hook the frames for other hosts, which a card would filter out.
            let is_hooked = probe.source_port == HOOKED_PORT;
            let is_for_other_host = is_hooked && !linux.is_addressed_to_linux(mark);
            // The manual says that the FE keeps invalid packets from such a hook, and from a bridge.
            let is_kept_back = probe.is_invalid() && (is_hooked || has_master);
            let is_filtered =
                (is_for_other_host || is_kept_back) && !mirror.has_reached_linux(mark);
            comparisons.push(Comparison {
                probe,
                mark,
                linux: if is_filtered { Fate::default() } else { linux.fate(mark) },
                mirror: mirror.fate(mark),
                is_in_xdp: !mirror.has_reached_linux(mark),
                is_other_path: false,
            });
        }
        self.find_other_paths(&mut comparisons);
        comparisons
    }

    /// Has plain Linux route the same frames with other hashes.
    fn find_other_paths(&self, comparisons: &mut [Comparison]) {
        let set_seed = |seed: u32| self.linux.take(&Step::sysctl(HASH_SEED, seed)).unwrap();
        for seed in 1..=OTHER_HASH_SEEDS {
            let mut open: Vec<_> =
                comparisons.iter_mut().filter(|one| one.may_be_other_path()).collect();
            if open.is_empty() {
                break;
            }
            set_seed(USUAL_HASH_SEED + seed);
            let marked: Vec<_> = open.iter().map(|one| (one.mark, one.probe)).collect();
            let [linux] = exchange([&self.linux], &marked, POLL);
            for comparison in &mut open {
                comparison.is_other_path = linux.fate(comparison.mark) == comparison.mirror;
            }
        }
        set_seed(USUAL_HASH_SEED);
    }

    /// Counts a comparison that is as it should be, or says what is wrong with it.
    fn judge(&mut self, one: &Comparison, reported: &BTreeSet<&str>) -> Result<(), &'static str> {
        if one.linux != one.mirror && !one.is_other_path {
            // Linux can keep a subnet's anycast address after the subnet has gone, and does not always.
            let to = one.probe.to;
            if !one.is_in_xdp && self.linux.has_anycast(to) != self.mirror.has_anycast(to) {
                self.totals.for_stray_anycast += 1;
                return Ok(());
            }
            let kind = self.excuse(one.probe, reported).ok_or("different fates")?;
            *self.totals.excused.entry(kind).or_default() += 1;
            return Ok(());
        }

        let is_between_ports = PORTS.contains(&one.probe.link)
            && one.mirror.forwarded_by().is_some_and(|link| PORTS.contains(&link));
        let is_plain = is_between_ports && one.probe.is_plain() && !self.may_leave_to_linux();
        if is_plain && !one.is_in_xdp && !self.mirror.leaves_a_route_by_chance() {
            return Err("a plain packet is not forwarded in XDP");
        }
        *self.totals.fates.entry(one.mirror.name()).or_default() += 1;
        if is_between_ports {
            self.totals.in_xdp += u64::from(one.is_in_xdp);
            self.totals.through_linux += u64::from(!one.is_in_xdp);
            self.totals.plain += u64::from(is_plain && one.is_in_xdp);
            self.totals.by_other_path += u64::from(one.is_other_path);
        }
        Ok(())
    }

    /// The kind of a hook that is reported, and that can act on a probe.
    fn excuse(&self, probe: &Probe, reported: &BTreeSet<&str>) -> Option<&'static str> {
        self.in_force.iter().find_map(|(change, _)| match change.kind.way {
            Way::Reported(kind) if reported.contains(kind) && change.hooks(probe) => Some(kind),
            _ => None,
        })
    }

    fn may_leave_to_linux(&self) -> bool {
        let rows: Vec<_> = self.in_force.iter().map(|(change, _)| change.kind.row).collect();
        self.in_force.iter().any(|(change, _)| change.may_leave_to_linux)
            || kinds::may_leave_together(&rows)
    }

    fn fail(&self, problems: &str) -> ! {
        let rows: Vec<_> = self.in_force.iter().map(|(change, _)| change.kind.row).collect();
        panic!(
            "--- the commands so far\n{}\n--- plain Linux\n{}--- the mirror\n{}\
             --- seed {} has failed, with these in force: {rows:?}\n{problems}",
            self.history.join("\n"),
            self.linux.describe(),
            self.mirror.describe(),
            self.seed,
        );
    }
}

/// Sends the probes through each router, and watches until nothing has happened for a time.
fn exchange<const N: usize>(
    routers: [&Router; N],
    probes: &[(Mark, &Probe)],
    quiet: Duration,
) -> [Observed; N] {
    let mut observed = routers.map(|router| {
        router.send(probes);
        Observed::default()
    });
    let mut last_news = Instant::now();
    while last_news.elapsed() < quiet {
        sleep(POLL);
        for (router, observed) in routers.iter().zip(&mut observed) {
            if router.observe(probes, observed) {
                last_news = Instant::now();
            }
        }
    }
    observed
}
