//! The thread that listens to netlink, and asks again whenever it may have missed something.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use forces_netlink::{Change, Item, Link as Device, Listener, NextHop, Path, Request, Socket};
use forces_tml::Waker;
use nix::sched::{CloneFlags, setns};
use parking_lot::RwLock;

use crate::family::Family;
use crate::fe::{MirroredFe, Port};
use crate::linux::{Fib, IfIndex};
use crate::note::Note;
use crate::tables::Tables;
use crate::tap::{MirrorOptions, TapSet, TapSetup};

/// The listener's buffer, which holds some 150,000 changes.
const BACKLOG_BYTES: usize = 128 << 20;
/// More changes than that buffer can hold.
const WHOLE_BACKLOG: usize = BACKLOG_BYTES / 512;
/// The most changes in one transaction, outside a dump.
const BATCH: usize = 50_000;
/// The least time between transactions, so that a burst is gathered into a few.
const GATHER: Duration = Duration::from_millis(2);
/// How often neighbours are checked and unused rows are removed.
const TICK: Duration = Duration::from_secs(1);

pub enum Command {
    Attach { ports: Vec<Port>, reply: Sender<io::Result<()>> },
    SetCarriers(Vec<bool>),
    Stop,
}

/// What must be read from Linux again. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Resync {
    Nothing,
    /// All but the routes. Only a dump gives the order of the rules.
    Devices,
    /// Linux has removed IPv4 routes, paths or next-hop objects without a word.
    Ipv4Routes,
    Everything,
}

pub struct Follower {
    fe: Arc<dyn MirroredFe>,
    setup: TapSetup,
    socket: Socket,
    /// `None` until the FE's ports are known.
    listener: Option<Listener>,
    tables: Tables,
    resync: Resync,
    /// Why the last attempt to follow Linux has failed, if it has.
    failure: Option<io::Error>,
}

impl Follower {
    /// Moves the calling thread into the mirror's namespace.
    pub fn new(
        name: String,
        options: MirrorOptions,
        fe: Arc<dyn MirroredFe>,
        taps: Arc<RwLock<TapSet>>,
    ) -> io::Result<Self> {
        if let Some(namespace) = &options.namespace {
            setns(namespace, CloneFlags::CLONE_NEWNET)?;
        }
        Ok(Self {
            setup: TapSetup::new(name, options, fe.clone(), taps)?,
            fe,
            socket: Socket::open()?,
            listener: None,
            tables: Tables::new(),
            resync: Resync::Everything,
            failure: None,
        })
    }

    pub fn run(mut self, commands: &Receiver<Command>, waker: &Waker) {
        let mut next_tick = Instant::now();
        loop {
            // A failed wait only makes this round early.
            let _ = match &self.listener {
                Some(listener) => {
                    forces_tml::wait(&[waker.as_fd(), listener.as_fd()], Some(next_tick))
                }
                None => forces_tml::wait(&[waker.as_fd()], None),
            };
            let start = Instant::now();
            waker.reset();
            for command in commands.try_iter() {
                match command {
                    Command::Attach { ports, reply } => {
                        let _ = reply.send(self.attach(ports));
                    }
                    Command::SetCarriers(carriers) => self.setup.set_carriers(carriers),
                    Command::Stop => return,
                }
            }
            if self.listener.is_none() {
                continue;
            }

            self.failure = self.follow().err();
            if next_tick <= start {
                next_tick = start + TICK;
                self.tick();
            }
            self.fe.set_tables(self.tables.rows());
            std::thread::sleep(GATHER.saturating_sub(start.elapsed()));
        }
    }

    fn attach(&mut self, ports: Vec<Port>) -> io::Result<()> {
        self.setup.attach(ports)?;
        if self.listener.is_none() {
            self.listener = Some(Listener::open(BACKLOG_BYTES)?);
        }
        self.learn_taps();
        self.follow()?;
        self.tick();
        self.fe.set_tables(self.tables.rows());
        Ok(())
    }

    fn learn_taps(&mut self) {
        let devices = self.tables.devices_mut();
        devices.taps = self.setup.links();
        devices.ports = self.setup.interfaces().to_vec();
    }

    /// Brings the tables up to date with Linux.
    fn follow(&mut self) -> io::Result<()> {
        self.listen(BATCH);
        if self.resync != Resync::Nothing {
            self.resync()?;
        }
        if self.tables.have_devices_changed() {
            if self.setup.replace_deleted()? {
                self.learn_taps();
            }
            self.limit_mtus()?;
            self.read_service_vlans()?;
        }
        self.tables.update();
        Ok(())
    }

    /// Takes at most this many datagrams of changes.
    fn listen(&mut self, most: usize) {
        let Some(mut listener) = self.listener.take() else { return };
        for _ in 0..most {
            match listener.receive(|change, item| self.apply(change, item)) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    tracing::warn!(
                        "changes in Linux have been missed, so all is read again: {error}"
                    );
                    self.schedule(Resync::Everything);
                }
            }
        }
        self.listener = Some(listener);
    }

    fn schedule(&mut self, resync: Resync) {
        self.resync = self.resync.max(resync);
    }

    fn apply(&mut self, change: Change, item: Item) {
        let is_deleted = change == Change::Deleted;
        match item {
            Item::Route(route) => self.tables.apply_route(change, route),
            Item::Neighbour(neighbour) => self.tables.apply_neighbour(change, neighbour),
            Item::Link(device) => self.apply_device(device, is_deleted),
            Item::NextHop(id, _) if is_deleted => {
                self.tables.devices_mut().objects.remove(&id);
            }
            Item::NextHop(id, object) => {
                self.tables.devices_mut().objects.insert(id, object);
            }
            Item::Address(device, address) => {
                // Routes go with the address that they need, and dead paths return with a new one.
                if address.is_ipv4()
                    && (is_deleted || self.paths().any(|path| path.dead && path.device == device))
                {
                    self.schedule(Resync::Ipv4Routes);
                }
            }
            Item::Rule(_) => self.schedule(Resync::Devices),
            Item::Namespace(_) => {}
        }
    }

    fn apply_device(&mut self, device: Device, is_deleted: bool) {
        let index = IfIndex(device.index);
        let devices = &mut self.tables.devices_mut().all;
        let state_changed = match devices.remove(&index) {
            // A dump can show a carrier before Linux has revived the routes, so `running` counts too.
            Some(old) => {
                is_deleted
                    || old.up != device.up
                    || old.carrier != device.carrier
                    || old.running != device.running
            }
            None => !is_deleted,
        };
        if !is_deleted {
            devices.insert(index, device);
        }
        if state_changed && self.is_used(index) {
            self.schedule(Resync::Ipv4Routes);
        }
    }

    /// The paths of all routes that have no next-hop object.
    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.tables.fib().targets().flat_map(|(shared, _)| &shared.target.paths)
    }

    /// Whether any route or next-hop object leaves by a device.
    fn is_used(&self, device: IfIndex) -> bool {
        let mut objects = self.tables.devices().objects.values();
        self.paths().any(|path| path.device == device.0)
            || objects
                .any(|object| matches!(object, NextHop::Path(path) if path.device == device.0))
    }

    /// Dumps what is in doubt. Changes that happen meanwhile are heard afterwards, whether or not the
    /// dump had them.
    fn resync(&mut self) -> io::Result<()> {
        // What came before the dump must not be applied after it.
        self.listen(WHOLE_BACKLOG);
        let resync = std::mem::replace(&mut self.resync, Resync::Nothing);
        let result = self.dump(resync);
        if result.is_err() {
            self.schedule(Resync::Everything);
        }
        result
    }

    fn dump(&mut self, resync: Resync) -> io::Result<()> {
        let known = self.tables.devices().all.clone();
        self.dump_devices()?;
        // The notice of a change that the dump has shown will no longer look like one.
        let devices_changed = known != self.tables.devices().all;
        if resync >= Resync::Ipv4Routes || devices_changed {
            self.dump_routes(Family::Ipv4)?;
        }
        if resync == Resync::Everything {
            self.dump_routes(Family::Ipv6)?;
        }
        Ok(())
    }

    /// Reads the devices, rules, next-hop objects and neighbours.
    fn dump_devices(&mut self) -> io::Result<()> {
        let mut items = Vec::new();
        // Devices come first: their dump waits until the change that called for it is complete.
        for request in
            [Request::links(), Request::rules(), Request::next_hops(), Request::neighbours()]
        {
            match self.socket.list(&request) {
                Ok(list) => items.extend(list),
                // A kernel may be built without policy routing.
                Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {}
                Err(error) => return Err(error),
            }
        }

        let devices = self.tables.devices_mut();
        devices.all.clear();
        devices.rules.clear();
        devices.objects.clear();
        let mut neighbours = Vec::new();
        for item in items {
            match item {
                Item::Link(device) => {
                    devices.all.insert(IfIndex(device.index), device);
                }
                Item::NextHop(id, object) => {
                    devices.objects.insert(id, object);
                }
                Item::Rule(rule) => devices.rules.push(rule),
                Item::Neighbour(neighbour) => neighbours.push(neighbour),
                Item::Address(..) | Item::Route(_) | Item::Namespace(_) => {}
            }
        }
        self.tables.replace_neighbours(neighbours);
        Ok(())
    }

    fn dump_routes(&mut self, family: Family) -> io::Result<()> {
        self.tables.replace_routes(family, |fib| {
            read_routes(&mut self.socket, family, fib)?;
            // A dump of IPv6 can pass over routes if others are deleted meanwhile, but hardly twice.
            if family.is_ipv6() && self.listener.as_ref().is_some_and(has_changes) {
                let first_dump = std::mem::take(&mut fib.prefixes[family]);
                read_routes(&mut self.socket, family, fib)?;
                for (prefix, routes) in first_dump {
                    fib.prefixes[family].entry(prefix).or_insert(routes);
                }
            }
            Ok(())
        })
    }

    fn read_service_vlans(&mut self) -> io::Result<()> {
        let devices = self.tables.devices_mut();
        if devices.all.values().any(|device| device.kind == "vlan" && device.vlan.is_none()) {
            let vlans = self.socket.service_vlans()?.into_iter();
            devices.service_vlans = vlans.map(|(index, vlan)| (IfIndex(index), vlan)).collect();
        }
        Ok(())
    }

    /// Sets back any TAP device whose MTU the FE's port could not send.
    fn limit_mtus(&mut self) -> io::Result<()> {
        let devices = self.tables.devices();
        for (port, interface) in (1..).zip(&devices.ports) {
            let most = interface.mtu;
            if let Some(tap) = devices.tap(port)
                && tap.mtu > most
            {
                tracing::warn!("{} cannot have a greater MTU than its port's, {most}", tap.name);
                self.socket.change(&Request::set_mtu(tap.index, most))?;
            }
        }
        Ok(())
    }

    fn tick(&mut self) {
        self.tables.sweep();
        for neighbour in self.tables.neighbours_to_probe() {
            // A device may have gone since. The next tick tries the others again.
            let _ =
                self.socket.change(&Request::use_neighbour(neighbour.device.0, neighbour.address));
        }

        let mut notes = self.tables.notes();
        if let Some(error) = &self.failure {
            notes.push(Note::forwarding("cannot follow Linux", error.to_string()));
        }
        if self.setup.lacks_ipv6_forwarding() {
            notes.push(Note::forwarding(
                "Linux neither resolves IPv6 hosts nor sends ICMPv6 errors",
                "run `sysctl net.ipv6.conf.all.forwarding=1`",
            ));
        }
        self.fe.set_notes(notes);
    }
}

fn read_routes(socket: &mut Socket, family: Family, fib: &mut Fib) -> io::Result<()> {
    socket.visit(&Request::routes(family.is_ipv6()), |item| {
        // A host without IPv6 answers with every family that it has.
        if let Item::Route(route) = item
            && Family::from(route.prefix) == family
        {
            fib.apply(Change::Appended, route);
        }
    })
}

/// Whether any change waits to be read.
fn has_changes(listener: &Listener) -> bool {
    forces_tml::wait(&[listener.as_fd()], Some(Instant::now())).is_ok_and(|ready| ready[0])
}
