//! A fake FE, a fake Linux, a fake clock and small images, for unit tests.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_ce::{Changes, Error, Failure, Heartbeats, Result};
use forces_image::{HostPlan, Image, LIBRARY, Place, PlanDifference};
use forces_mirror::{ByFamily, MirroredTables, Note, Topic};
use forces_proto::ce::Association;
use forces_proto::lfb::{
    ExtEcmp, ExtRpf, IPv4UcastLPM, Ipv4Prefix, ReversePathCheck, ReversePathMode,
};
use forces_proto::model::Value;
use forces_proto::wire::{Body, Data, Header, LfbSelect, Message, MessageType};
use forces_proto::{Code, Id, Lfb};
use parking_lot::Mutex;

use crate::clock::{Clock, UnixTime};
use crate::handle::FeHandle;
use crate::host::{Host, HostChange};
use crate::ownership::Ownership;

pub const STATIC: Ownership = Ownership { fe: Id(2), is_mirrored: false };
pub const MIRRORED: Ownership = Ownership { fe: Id(2), is_mirrored: true };

/// An image with only a HashSeed, which is always the operator's.
pub fn seed(value: u32) -> Image {
    let mut image = Image::default();
    image.set(ExtEcmp::HashSeed, &value);
    image
}

/// An image with only a table of this many host routes.
pub fn routes(count: u32) -> Image {
    let mut image = Image::default();
    image.clear(IPv4UcastLPM::IPv4PrefixTable);
    for index in 0..count {
        let route = Ipv4Prefix::new(Ipv4Addr::from_bits(index), 32, 1).unwrap();
        image.set_row(IPv4UcastLPM::IPv4PrefixTable, index, &route);
    }
    image
}

pub fn route_count(image: &Image) -> u32 {
    image.rows(IPv4UcastLPM::IPv4PrefixTable).count() as u32
}

/// A mirror's tables with this many routes, and one in their fallback.
pub fn mirrored_routes(count: u32) -> MirroredTables {
    MirroredTables {
        can_shrink: false,
        full: routes(count),
        fallback: routes(1),
        has_other_tables: ByFamily::default(),
    }
}

/// An image with only strict uRPF on one interface.
pub fn strict_urpf() -> Image {
    let mut image = Image::default();
    image.set_row(ExtRpf::CheckTable, 1, &ReversePathCheck::new(ReversePathMode::Strict));
    image
}

pub fn urpf_note() -> Note {
    Note { topic: Topic::ReversePath, ..Note::forwarding("uRPF checks nothing", "br0") }
}

/// A plan that discards 198.19.0.HOST.
pub fn blackhole(host: u8) -> HostPlan {
    let prefix = std::net::IpAddr::from([198, 19, 0, host]).into();
    HostPlan { routes: [(Vec::new(), vec![prefix])].into(), ..HostPlan::default() }
}

/// A Linux that has one plan.
#[derive(Clone, Default)]
pub struct FakeHost(pub Arc<Mutex<FakeLinux>>);

#[derive(Default)]
pub struct FakeLinux {
    pub plan: Arc<HostPlan>,
    pub refuses: bool,
    /// How many plans it has been given, if only for a moment.
    pub changes: usize,
}

struct FakeHostChange {
    host: FakeHost,
    plan: Arc<HostPlan>,
    /// What Linux has afterwards.
    outcome: Arc<HostPlan>,
}

impl Host for FakeHost {
    fn set_plan(&self, plan: Arc<HostPlan>) {
        self.0.lock().plan = plan;
    }

    fn propose(&self, plan: Arc<HostPlan>) -> io::Result<(Box<dyn HostChange>, PlanDifference)> {
        let outcome = self.0.lock().plan.clone();
        let change = FakeHostChange { host: self.clone(), plan, outcome };
        Ok((Box::new(change), PlanDifference::default()))
    }

    fn catch_up(&self) {}
}

impl HostChange for FakeHostChange {
    fn make(&self) -> io::Result<()> {
        let mut linux = self.host.0.lock();
        linux.plan = self.plan.clone();
        linux.changes += 1;
        if linux.refuses { Err(io::Error::other("Linux refuses")) } else { Ok(()) }
    }

    fn keep(mut self: Box<Self>) {
        self.outcome = self.plan.clone();
    }
}

impl Drop for FakeHostChange {
    fn drop(&mut self) {
        self.host.set_plan(self.outcome.clone());
    }
}

/// The data of a SET of a 32-bit value.
pub fn full_data(value: u32) -> Option<Data> {
    Some(Data::Full(value.to_be_bytes().to_vec().into()))
}

/// A clock that moves only when it is told to.
pub struct FakeClock {
    start: Instant,
    elapsed: Mutex<Duration>,
}

impl FakeClock {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { start: Instant::now(), elapsed: Mutex::default() })
    }

    pub fn advance(&self, time: Duration) {
        *self.elapsed.lock() += time;
    }
}

impl Clock for FakeClock {
    fn now(&self) -> Instant {
        self.start + *self.elapsed.lock()
    }

    fn unix_time(&self) -> UnixTime {
        UnixTime(1_000_000).saturating_add(*self.elapsed.lock())
    }
}

/// A method of [`FeHandle`] that sends the FE something.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Apply,
    Prepare,
    Commit,
    Complete,
    Abort,
    RollBack,
}

/// A way in which a call fails.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Refusal,
    /// The FE refuses after this long.
    SlowRefusal(Duration),
    /// The call times out, and has no effect.
    LostRequest,
    /// The call times out, but has its effect.
    LostResponse,
}

/// An FE without ports, which decodes its messages and carries them out on an image.
pub struct FakeFe {
    clock: Arc<FakeClock>,
    state: Mutex<FakeState>,
}

struct FakeState {
    /// What is in effect.
    image: Image,
    route_capacity: u32,
    failure: Option<(Call, Fault)>,
    calls: Vec<Call>,
    is_disconnected: bool,
}

pub struct FakeTransaction<'a> {
    fe: &'a FakeFe,
    before: Image,
    after: Image,
}

impl FakeFe {
    pub fn new(clock: &Arc<FakeClock>) -> Arc<Self> {
        let state = FakeState {
            image: Image::defaults(&[]),
            route_capacity: u32::MAX,
            failure: None,
            calls: Vec::new(),
            is_disconnected: false,
        };
        Arc::new(Self { clock: clock.clone(), state: Mutex::new(state) })
    }

    pub fn image(&self) -> Image {
        self.state.lock().image.clone()
    }

    pub fn set_image(&self, image: Image) {
        self.state.lock().image = image;
    }

    pub fn set_route_capacity(&self, routes: u32) {
        self.state.lock().route_capacity = routes;
    }

    /// Makes every such call fail, until [`Self::reconnect`].
    pub fn fail(&self, call: Call, fault: Fault) {
        self.state.lock().failure = Some((call, fault));
    }

    pub fn reconnect(&self) {
        let mut state = self.state.lock();
        state.failure = None;
        state.is_disconnected = false;
    }

    pub fn is_disconnected(&self) -> bool {
        self.state.lock().is_disconnected
    }

    /// The calls since this was last asked.
    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.state.lock().calls)
    }

    /// Takes a call that puts `image` into effect, if it has one.
    fn take(&self, call: Call, image: Option<&Image>) -> Result {
        let mut state = self.state.lock();
        assert!(!state.is_disconnected, "{call:?} after the FE was disconnected");
        state.calls.push(call);

        let fault = state.failure.filter(|(failing, _)| *failing == call).map(|(_, fault)| fault);
        if let Some(image) = image
            && matches!(fault, None | Some(Fault::LostResponse))
        {
            state.image = image.clone();
        }
        match fault {
            None => Ok(()),
            Some(Fault::Refusal) => Err(refusal()),
            Some(Fault::SlowRefusal(time)) => {
                self.clock.advance(time);
                Err(refusal())
            }
            Some(Fault::LostRequest | Fault::LostResponse) => Err(Error::Timeout),
        }
    }

    /// What the FE would have after some changes. Without room for them, the FE refuses `call`.
    fn changed_image(&self, call: Call, parts: &[&Changes]) -> Result<Image> {
        let mut state = self.state.lock();
        let mut image = state.image.clone();
        for select in parts.iter().flat_map(|changes| decode(changes)) {
            for path in select.operations.iter().flat_map(|operation| &operation.paths) {
                path.leaves(&mut |ids, data| carry_out(&mut image, select.lfb, ids, data));
            }
        }

        if route_count(&image) > state.route_capacity {
            state.calls.push(call);
            return Err(refusal());
        }
        Ok(image)
    }
}

impl FeHandle for FakeFe {
    type Prepared<'a> = FakeTransaction<'a>;
    type Committed<'a> = FakeTransaction<'a>;

    fn peer(&self) -> &str {
        "fake"
    }

    fn disconnect(&self, _cause: &str) {
        self.state.lock().is_disconnected = true;
    }

    fn apply_changes(&self, changes: &Changes) -> Result {
        changes.stand_alone()?;
        let image = self.changed_image(Call::Apply, &[changes])?;
        self.take(Call::Apply, Some(&image))
    }

    fn prepare(&self, parts: &[&Changes], progress: &dyn Fn()) -> Result<FakeTransaction<'_>> {
        assert!(parts.iter().any(|changes| !changes.is_empty()), "a real FE would be sent nothing");
        for _ in parts.iter().flat_map(|changes| changes.prepare(true)) {
            progress();
        }
        let after = self.changed_image(Call::Prepare, parts)?;
        self.take(Call::Prepare, None)?;
        Ok(FakeTransaction { fe: self, before: self.image(), after })
    }

    fn commit<'a>(prepared: FakeTransaction<'a>) -> Result<FakeTransaction<'a>>
    where
        Self: 'a,
    {
        prepared.fe.take(Call::Commit, Some(&prepared.after))?;
        Ok(prepared)
    }

    fn abort(prepared: FakeTransaction<'_>) -> Result {
        prepared.fe.take(Call::Abort, None)
    }

    fn complete(committed: FakeTransaction<'_>) -> Result {
        committed.fe.take(Call::Complete, None)
    }

    fn roll_back(committed: FakeTransaction<'_>) -> Result {
        committed.fe.take(Call::RollBack, Some(&committed.before))
    }
}

fn refusal() -> Error {
    let table = IPv4UcastLPM::IPv4PrefixTable;
    let error = Code::MEMORY_ERROR.because("the table is full");
    Error::Refused(Failure { lfb: table.lfb, path: vec![table.id], error })
}

/// Carries out a SET, or a DEL, which has no data.
fn carry_out(image: &mut Image, lfb: Lfb, ids: &[u32], data: &Data) {
    let place = Place { class: lfb.class, instance: lfb.instance, id: ids[0] };
    let value = match data {
        Data::None => None,
        _ => Some(Value::from_data(&LIBRARY.describe(lfb, ids).1.unwrap(), data).unwrap()),
    };
    image.edit(place, &ids[1..], value.as_ref()).unwrap();
}

/// The operations in some changes. Only an association turns a request into a message.
fn decode(changes: &Changes) -> Vec<LfbSelect> {
    const CE: Id = Id(0x4000_0001);
    let now = Instant::now();
    let header = Header::new(MessageType::SETUP, Id(2), CE);
    let setup = Message { header, body: Body::default() }.encode().unwrap();
    let mut association =
        Association::accept(CE, &setup, Some, Heartbeats::default(), now).unwrap();

    let mut selects = Vec::new();
    for (correlator, request) in (1..).zip(changes.prepare(true)) {
        association.send(&request, correlator);
        while let Some(frame) = association.poll_transmit(now) {
            selects.extend(Message::decode(&frame).unwrap().body.selects);
        }
    }
    selects
}
