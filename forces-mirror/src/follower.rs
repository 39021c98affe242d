//! The thread that makes the FE follow Linux.

mod reader;

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use forces_image::HostPlan;
use forces_netlink::{Request, Socket};
use forces_proto::lfb::{Capacities, Interface};
use forces_tml::Waker;
use nix::sched::{CloneFlags, setns};

use self::reader::Reader;
use crate::fe::{Fit, MirroredFe};
use crate::hooks::{Hook, HookFinder};
use crate::planner::Proposal;
use crate::tables::Tables;
use crate::tap::{MirrorOptions, PlanKeeper, TapHandle, TapSetup};

/// The least time between transactions, so that a burst is gathered into a few.
const GATHER: Duration = Duration::from_millis(2);
/// How often the mirror looks for what Linux does not announce, checks neighbours and removes unused rows.
const TICK: Duration = Duration::from_secs(1);
/// More rounds than it takes to read a full backlog of changes.
const CATCH_UP_ROUNDS: usize = 8;

pub enum Command {
    Attach { ports: Vec<Interface>, capacities: Option<Capacities>, reply: Sender<io::Result<()>> },
    SetPlan(Arc<HostPlan>),
    Propose(Proposal),
    CatchUp(Sender<()>),
    Stop,
}

pub struct Follower {
    fe: Arc<dyn MirroredFe>,
    /// It goes before the devices, whose names keep another router from starting meanwhile.
    keeper: PlanKeeper,
    setup: TapSetup,
    socket: Socket,
    hook_finder: HookFinder,
    /// `None` until the FE's ports are known.
    reader: Option<Reader>,
    tables: Tables,
    next_tick: Instant,
}

impl Follower {
    /// Moves the calling thread into the mirror's namespace.
    pub fn new(
        name: String,
        options: MirrorOptions,
        fe: Arc<dyn MirroredFe>,
        waker: Waker,
    ) -> io::Result<Self> {
        if let Some(namespace) = &options.namespace {
            setns(namespace, CloneFlags::CLONE_NEWNET)?;
        }
        Ok(Self {
            keeper: PlanKeeper::new(options.plan.clone().unwrap_or_default(), options.persistent)?,
            setup: TapSetup::new(name, options, fe.clone(), waker)?,
            fe,
            socket: Socket::open()?,
            hook_finder: HookFinder::new(),
            reader: None,
            tables: Tables::new(),
            next_tick: Instant::now(),
        })
    }

    pub fn taps(&self) -> TapHandle {
        self.setup.handle()
    }

    pub fn run(mut self, commands: &Receiver<Command>, waker: &Waker) {
        loop {
            self.wait(waker);
            let start = Instant::now();
            waker.reset();
            for command in commands.try_iter() {
                match command {
                    Command::Attach { ports, capacities, reply } => {
                        let _ = reply.send(self.attach(ports, capacities));
                    }
                    Command::SetPlan(plan) => self.keeper.set_plan(plan),
                    Command::Propose(proposal) => {
                        proposal.serve(&mut self.keeper, &mut self.setup);
                        self.learn_taps();
                    }
                    Command::CatchUp(reply) => {
                        self.catch_up();
                        let _ = reply.send(());
                    }
                    Command::Stop => return,
                }
            }

            let is_tick = self.next_tick <= start;
            if is_tick {
                self.next_tick = start + TICK;
                self.setup.tick(start);
            }
            let Some(reader) = &mut self.reader else { continue };
            if is_tick {
                reader.poll(start);
            }
            self.tables.failure = self.follow().err().map(|error| error.to_string());
            if is_tick {
                self.tick();
            }
            self.publish();
            self.hold_frames_for_closed_ports();
            std::thread::sleep(GATHER.saturating_sub(start.elapsed()));
        }
    }

    /// Sleeps until there is work. A failed wait only makes the next round early.
    fn wait(&self, waker: &Waker) {
        let _ = match &self.reader {
            Some(reader) if reader.is_behind() && self.tables.failure.is_none() => return,
            Some(_) if self.keeper.is_repair_due() => return,
            Some(reader) => forces_tml::wait(&[waker.as_fd(), reader.fd()], Some(self.next_tick)),
            None => forces_tml::wait(&[waker.as_fd()], Some(self.next_tick)),
        };
    }

    fn attach(&mut self, ports: Vec<Interface>, capacities: Option<Capacities>) -> io::Result<()> {
        self.setup.attach(ports)?;
        self.keeper.install(&mut self.setup)?;
        match &mut self.reader {
            Some(reader) => reader.poll(Instant::now()),
            None => self.reader = Some(Reader::open()?),
        }
        self.learn_taps();
        self.tables.set_capacities(capacities);
        self.follow()?;
        self.tick();
        self.publish();
        Ok(())
    }

    /// Gives the FE all that Linux has announced so far.
    fn catch_up(&mut self) {
        if self.reader.is_none() {
            return;
        }
        for _ in 0..CATCH_UP_ROUNDS {
            self.tables.failure = self.follow().err().map(|error| error.to_string());
            if !self.reader.as_ref().is_some_and(Reader::has_changes) {
                break;
            }
        }
        self.tick();
        self.publish();
    }

    fn learn_taps(&mut self) {
        let devices = self.tables.devices_mut();
        devices.taps = self.setup.links();
        devices.ports = self.setup.interfaces().to_vec();
    }

    /// Brings the tables up to date with Linux.
    fn follow(&mut self) -> io::Result<()> {
        if self.keeper.repair_if_due(&mut self.setup) {
            self.learn_taps();
        }
        if let Some(reader) = &mut self.reader {
            reader.read(&mut self.tables)?;
            let taps = &self.tables.devices().taps;
            if reader.take_reset_devices().iter().any(|device| taps.contains_key(device)) {
                self.keeper.schedule_repair();
            }
        }
        if self.tables.have_devices_changed() {
            if self.setup.replace_deleted()? {
                self.keeper.schedule_repair();
                self.learn_taps();
            }
            self.limit_mtus()?;
        }
        if let Some(peers) = self.setup.changed_peers() {
            self.tables.set_peers(&peers);
        }
        self.tables.update();
        Ok(())
    }

    /// Sets back any TAP device whose MTU the FE's port could not send.
    fn limit_mtus(&mut self) -> io::Result<()> {
        let devices = self.tables.devices();
        for (port, interface) in (1..).zip(&devices.ports) {
            let most = interface.mtu;
            if let Some(tap) = devices.tap(port).map(|tap| &tap.link)
                && tap.mtu > most
            {
                tracing::warn!("{} cannot have a greater MTU than its port's, {most}", tap.name);
                self.socket.change(&Request::set_mtu(tap.index, most))?;
            }
        }
        Ok(())
    }

    /// Linux sends as soon as a device is up, which is before the FE has opened the port.
    fn hold_frames_for_closed_ports(&self) {
        let devices = self.tables.devices();
        let ports = 1..=devices.ports.len() as u32;
        let closed = ports.filter(|port| devices.tap(*port).is_none_or(|tap| !tap.link.up));
        self.setup.set_closed_ports(closed.collect());
    }

    fn tick(&mut self) {
        // After a failed read, the derived fields may name a device that has gone.
        self.tables.update();
        let devices = self.tables.devices();
        let names: Vec<_> = devices
            .on_ports
            .keys()
            .map(|index| (*index, devices.all[index].link.name.as_str()))
            .collect();
        let mut hooks = self.hook_finder.find(&names);
        for (index, name) in names.iter().filter(|(index, _)| devices.all[index].sets_priority) {
            hooks.push(Hook::priority_map(*index, name));
        }
        self.tables.set_hooks(hooks, self.setup.difference_policy(self.keeper.plan()));
        self.tables.sweep(Instant::now());

        let used = if self.tables.is_watching() { self.fe.used_hops() } else { Vec::new() };
        for neighbour in self.tables.neighbours_to_probe(&used) {
            // A device may have gone since. The next tick tries the others again.
            let _ = self.socket.probe_neighbour(neighbour.device.0, neighbour.address);
        }
        let mut notes = self.tables.take_notes();
        notes.extend(self.setup.notes());
        notes.extend(self.keeper.note());
        self.fe.set_notes(notes);
    }

    /// Gives the FE the rows, or as many of them as it has room for.
    fn publish(&mut self) {
        loop {
            let rows = self.tables.rows();
            let can_shrink = rows.can_shrink;
            match self.fe.set_tables(rows) {
                Fit::Accepted => return self.tables.accept(),
                Fit::NoRoom if can_shrink => self.tables.shrink(Instant::now()),
                Fit::NoRoom | Fit::Unknown => return,
            }
        }
    }
}
