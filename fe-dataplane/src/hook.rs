//! Attaches the XDP program to one interface, or takes over the attachment of an earlier process.

use std::fs;
use std::path::PathBuf;

use aya::programs::links::{FdLink, PinnedLink};
use aya::programs::{Xdp, XdpMode};
use forces_netlink::Socket;

use crate::error::{During, StartError};
use crate::faults;
use crate::ids::IfIndex;
use crate::pins::{self, Mode, PinFolder};
use crate::port::Port;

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

/// The XDP hook of one port's interface.
///
/// A hook is first [claimed](Self::claim), then [attached](Self::attach) to, and
/// [made to persist](Self::persist) once a CE has configured the FE.
pub struct Hook {
    state: HookState,
    /// `None` if the program is not to outlive the process.
    folder: Option<PinFolder>,
    mode: Mode,
}

/// Which program is on a hook, and what holds it there.
enum HookState {
    /// This process has attached nothing, or the interface has vanished.
    Detached,
    /// A pin holds the program of an earlier process.
    Inherited,
    /// This process holds its own program. Dropping the link detaches the program.
    Attached(FdLink),
    /// A pin holds the program of this process.
    Pinned,
}

impl Hook {
    /// Claims a port, without changing its interface.
    pub fn claim(port: &Port, attachment: &Attachment) -> Result<Self, StartError> {
        let mode = if attachment.generic { Mode::Generic } else { Mode::Native };
        let Some(pins) = &attachment.pins else {
            return Ok(Self { state: HookState::Detached, folder: None, mode });
        };

        pins::check_file_system(pins)?;
        let namespace_cookie = port.namespace_cookie().during("identify the namespace")?;
        let folder = PinFolder::create(pins, namespace_cookie, &port.name)?;
        let state = inspect_pins(&folder, port, mode)?;
        Ok(Self { state, folder: Some(folder), mode })
    }

    /// Attaches the program, unless an earlier process's program is to stay for now.
    pub fn attach(&mut self, xdp: &mut Xdp, port: &Port) -> Result<(), StartError> {
        let name = &port.name;
        if matches!(self.state, HookState::Inherited) {
            tracing::info!(
                "{name} forwards by the last FE's tables until a CE has configured this one"
            );
            return Ok(());
        }

        let step = format!("attach to {name}");
        let mode = match self.mode {
            Mode::Native => XdpMode::Driver,
            Mode::Generic => XdpMode::Skb,
        };
        let id = xdp.attach_to_if_index(port.ifindex(), mode).map_err(|error| {
            StartError::during(&step, &error, |errno| attach_remedy(name, errno))
        })?;

        // aya falls back to an attachment that would outlive the process. That is no `FdLink`, so
        // the conversion fails and drops it, which detaches the program.
        let link = xdp.take_link(id).during(&step)?;
        self.state = HookState::Attached(FdLink::try_from(link).during(&step)?);
        Ok(())
    }

    /// Makes this process's program the pinned one. It replaces an earlier process's program all
    /// at once. This does nothing without pins, or once it has succeeded.
    pub fn persist(&mut self, xdp: &mut Xdp) -> Result<(), StartError> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let path = folder.pin_by_descriptor(self.mode);

        if matches!(self.state, HookState::Inherited) {
            let step = "replace the pinned program";
            faults::step().during(step)?;
            let link = FdLink::from(PinnedLink::from_pin(&path).during(step)?);
            let id = xdp.attach_to_link(link.try_into().during(step)?).during(step)?;
            self.state = HookState::Pinned;
            // The pin alone holds the link from now on.
            xdp.take_link(id).during(step)?;
            return Ok(());
        }

        // Pinning consumes the link, so a failure leaves the hook detached.
        match std::mem::replace(&mut self.state, HookState::Detached) {
            HookState::Attached(link) => {
                link.pin(&path).during("pin the program")?;
                self.state = HookState::Pinned;
            }
            unchanged => self.state = unchanged,
        }
        Ok(())
    }

    /// Lets go of an interface that has vanished. The folder stays claimed.
    pub fn release(&mut self) {
        if let Some(folder) = &self.folder {
            // There may be no pin.
            let _ = fs::remove_file(folder.pin_by_descriptor(self.mode));
        }
        self.state = HookState::Detached;
    }
}

/// Finds out whether an earlier process has left its program on the port, and removes stale pins.
fn inspect_pins(folder: &PinFolder, port: &Port, wanted: Mode) -> Result<HookState, StartError> {
    let mut state = HookState::Detached;
    for mode in Mode::ALL {
        let path = folder.pin(mode);
        let Ok(pin) = PinnedLink::from_pin(&path) else { continue };
        let link = FdLink::from(pin);
        let pinned_program = link.info().ok().map(|info| info.program_id());

        if pinned_program != attached_program(port.device_index()) {
            fs::remove_file(path).during("remove the pin of an interface that is gone")?;
        } else if mode == wanted {
            state = HookState::Inherited;
        } else {
            return Err(StartError(format!(
                "{} is pinned in {} mode, which cannot be changed under traffic; \
                 run `forces detach`",
                port.name,
                mode.name()
            )));
        }
    }
    Ok(state)
}

/// The ID of the XDP program that is on an interface.
fn attached_program(index: IfIndex) -> Option<u32> {
    let links = Socket::open().ok()?.links().ok()?;
    links.into_iter().find(|link| link.index == index.get())?.xdp
}

fn attach_remedy(name: &str, errno: i32) -> Option<String> {
    match errno {
        libc::EBUSY | libc::EEXIST => Some(format!(
            "it has an XDP program already: stop its owner, or run `forces detach` or \
             `ip link set {name} xdp off`"
        )),
        libc::EOPNOTSUPP => Some(String::from(
            "its driver has no native XDP, or an offload such as LRO prevents it: \
             run `forces doctor`, or accept a far lower speed with xdp_mode = \"generic\"",
        )),
        libc::ERANGE | libc::EINVAL => Some(String::from(
            "its driver may need a smaller MTU (on veth, the peer's too) or fewer queues",
        )),
        _ => None,
    }
}
