//! The link that holds the program on one interface, and the pin by which it outlives the process.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use aya::programs::links::{FdLink, PinnedLink};
use aya::programs::{Xdp, XdpMode};
use forces_netlink::Socket;
use nix::sys::statfs::{BPF_FS_MAGIC, statfs};

use crate::error::During;
use crate::{Port, StartError, faults};

/// The names of pins, by whether they are in generic mode. A link cannot change its mode.
const MODES: [&str; 2] = ["native", "generic"];
/// Starts the name of each port's folder, and is the version of this layout.
const FOLDER: &str = "v1-";

/// How the program is attached.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attachment {
    /// In generic mode, which any driver has, and which is several times slower than native mode.
    pub generic: bool,
    /// A folder in a BPF file system. With it the last tables keep forwarding after the process has
    /// ended, until the next one has been configured.
    pub pins: Option<PathBuf>,
}

pub struct Hook {
    link: Option<FdLink>,
    /// The port's folder of pins. Its lock shows that an FE is alive.
    folder: Option<File>,
    mode: &'static str,
    /// Whether the pinned link still holds an earlier process's program.
    inherited: bool,
}

/// Fails unless `pins` is, or can be made, in a BPF file system.
pub fn check_pins(pins: &Path) -> Result<(), StartError> {
    let kind =
        pins.ancestors().find_map(|path| statfs(path).ok()).map(|found| found.filesystem_type());
    if kind == Some(BPF_FS_MAGIC) {
        return Ok(());
    }
    Err(StartError(format!(
        "{pins:?} is not in a BPF file system; run `mount -t bpf bpf /sys/fs/bpf`"
    )))
}

fn lock(folder: &Path, owner: &str) -> Result<File, StartError> {
    let file = File::open(folder).during(format!("open {folder:?}"))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(StartError(format!("{owner} belongs to a running FE; stop that first")))
        }
        other => other.during(format!("lock {folder:?}")).map(|()| file),
    }
}

/// Detaches every program that FEs have left pinned in `pins`. Returns their interfaces.
///
/// # Errors
/// If one of those FEs is running; then nothing is detached.
pub fn detach(pins: &Path) -> Result<Vec<String>, StartError> {
    let entries = match fs::read_dir(pins) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        other => other.during(format!("read {pins:?}"))?,
    };
    check_pins(pins)?;
    let mut found = Vec::new();
    for entry in entries.flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if let Some((_, interface)) =
            name.strip_prefix(FOLDER).and_then(|rest| rest.split_once('-'))
        {
            let interface = interface.replace(':', ".");
            found.push((entry.path(), lock(&entry.path(), &interface)?, interface));
        }
    }
    let mut detached = Vec::new();
    for (folder, _lock, interface) in found {
        // Removing a pin would detach its link only after a while.
        let links = MODES.map(|mode| crate::sys::bpf::detach_pinned(&folder.join(mode)).ok());
        fs::remove_dir_all(&folder).during(format!("remove {folder:?}"))?;
        detached.extend(links.iter().any(Option::is_some).then_some(interface));
    }
    let _ = fs::remove_dir(pins);
    detached.sort();
    Ok(detached)
}

fn attached_program(ifindex: u32) -> Option<u32> {
    let links = Socket::open().and_then(|mut socket| socket.links()).ok()?;
    links.into_iter().find(|link| link.index == ifindex)?.xdp
}

impl Hook {
    /// Claims a port, without changing it.
    pub fn claim(port: &Port, attachment: &Attachment) -> Result<Self, StartError> {
        let mode = MODES[usize::from(attachment.generic)];
        let mut hook = Self { link: None, folder: None, mode, inherited: false };
        let Some(pins) = &attachment.pins else { return Ok(hook) };
        check_pins(pins)?;
        // A BPF file system allows no dot in a name, and an interface's has no colon.
        let namespace = port.namespace().during("identify the namespace")?;
        let folder = pins.join(format!("{FOLDER}{namespace}-{}", port.name.replace('.', ":")));
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .during(format!("make {folder:?}"))?;
        hook.folder = Some(lock(&folder, &port.name)?);
        for pinned in MODES {
            let Ok(link) = PinnedLink::from_pin(folder.join(pinned)).map(FdLink::from) else {
                continue;
            };
            if link.info().ok().map(|info| info.program_id()) != attached_program(port.ifindex()) {
                fs::remove_file(folder.join(pinned))
                    .during("remove the pin of an interface that is gone")?;
            } else if pinned == mode {
                hook.inherited = true;
            } else {
                return Err(StartError(format!(
                    "{} is pinned in {pinned} mode, which cannot be changed under traffic; run `forces detach`",
                    port.name
                )));
            }
        }
        Ok(hook)
    }

    /// By the folder's descriptor, since the way to it may need privileges that are gone by then.
    fn pin_path(&self) -> Option<PathBuf> {
        self.folder
            .as_ref()
            .map(|folder| format!("/proc/self/fd/{}/{}", folder.as_raw_fd(), self.mode).into())
    }

    /// Attaches the program, unless an earlier process's is to stay for now.
    pub fn attach(&mut self, xdp: &mut Xdp, port: &Port) -> Result<(), StartError> {
        let name = &port.name;
        if self.inherited {
            tracing::info!(
                "{name} forwards by the last FE's tables until a CE has configured this one"
            );
            return Ok(());
        }
        let step = format!("attach to {name}");
        let mode = if self.mode == MODES[0] { XdpMode::Driver } else { XdpMode::Skb };
        let id = xdp.attach_to_if_index(port.ifindex(), mode).map_err(|error| {
            StartError::during(&step, &error, |errno| {
                Some(match errno {
                    libc::EBUSY | libc::EEXIST => format!(
                        "it has an XDP program already: stop its owner, or run `forces detach` or `ip link set {name} xdp off`"
                    ),
                    libc::EOPNOTSUPP => "its driver has no native XDP, or an offload such as LRO prevents it: \
                        run `forces doctor`, or accept a far lower speed with xdp_mode = \"generic\""
                        .into(),
                    libc::ERANGE | libc::EINVAL => {
                        "its driver may need a smaller MTU (on veth, the peer's too) or fewer queues".into()
                    }
                    _ => return None,
                })
            })
        })?;
        // aya falls back to an attachment that would outlive the process; dropping it detaches.
        self.link = Some(FdLink::try_from(xdp.take_link(id).during(&step)?).during(&step)?);
        Ok(())
    }

    /// Puts the program in the place of an earlier process's, all at once, or pins it. Once that has
    /// succeeded it does nothing.
    pub fn settle(&mut self, xdp: &mut Xdp) -> Result<(), StartError> {
        let Some(path) = self.pin_path() else { return Ok(()) };
        let step = "replace the pinned program";
        if self.inherited {
            faults::step().during(step)?;
            let link = FdLink::from(PinnedLink::from_pin(&path).during(step)?);
            let id = xdp.attach_to_link(link.try_into().during(step)?).during(step)?;
            self.inherited = false;
            // The pin alone holds it from now on.
            xdp.take_link(id).during(step)?;
        } else if let Some(link) = self.link.take() {
            link.pin(&path).during("pin the program")?;
        }
        Ok(())
    }

    /// Lets go of an interface that has vanished.
    pub fn release(&mut self) {
        let _ = self.pin_path().map(fs::remove_file);
        (self.link, self.inherited) = (None, false);
    }
}
