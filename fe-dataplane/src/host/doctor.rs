//! Finds what would keep an FE from forwarding on this host. The doctor changes nothing.
//!
//! Each topic has a module with two halves. One half reads *facts* from the host. The other is a
//! pure function, `check`, that turns the facts into findings and has unit tests. To add a check,
//! add its fact and its decision to the topic's module.

mod interface;
mod kernel;
mod locked_memory;
mod netlink;
mod nic;
mod report;
mod route;
mod veth;

pub use report::{Finding, Severity};
pub use route::diagnose_route;

use forces_netlink::Link;

use crate::capacity::Capacity;
use crate::error::StartError;
use crate::hook::Attachment;
use crate::pins;
use crate::port::Port;
use crate::program::Program;
use interface::InterfaceFacts;
use kernel::{KernelFacts, KernelVersion};
use report::Report;

/// Looks at the kernel and at the interfaces.
pub fn diagnose(interfaces: &[String], attachment: &Attachment) -> Vec<Finding> {
    let mut report = Report::default();

    let kernel = KernelFacts::read();
    kernel::check(&mut report, &kernel);
    check_attachment(&mut report, attachment);

    let links = netlink::links();
    let mut queues = 0;
    for name in interfaces {
        let index = match Port::find(name) {
            Ok(index) => index,
            Err(error) => {
                report.fault(error.to_string());
                continue;
            }
        };
        if let Some(link) = netlink::find_link(&links, index)
            && let Some(facts) = InterfaceFacts::read(link)
        {
            check_port(&mut report, link, &facts, kernel.version, attachment);
            queues += facts.queues;
        }
    }

    locked_memory::check(&mut report, queues, locked_memory::read_limit());
    report.into_findings()
}

/// Loads the XDP program without attaching it, which is the sure test of a kernel.
///
/// # Errors
/// Names the cause and the remedy.
pub fn rehearse(capacity: &Capacity) -> Result<(), StartError> {
    fe_host::privileges::check().map_err(StartError::new)?;
    let port_count = 1;
    Program::load(port_count, capacity, capacity.arena_bytes()?)?;
    Ok(())
}

fn check_attachment(report: &mut Report, attachment: &Attachment) {
    if let Some(folder) = &attachment.pins
        && let Err(error) = pins::check_file_system(folder)
    {
        report.fault(error.to_string());
    }
    if attachment.generic {
        report.warning("xdp_mode is generic, which is several times slower than native");
    }
}

fn check_port(
    report: &mut Report,
    link: &Link,
    facts: &InterfaceFacts,
    kernel: KernelVersion,
    attachment: &Attachment,
) {
    interface::check(report, facts, kernel);
    if facts.driver == "veth" {
        let peer = veth::PeerFacts::read(link);
        veth::check(report, &facts.name, peer.as_ref());
    } else {
        nic::check(report, facts, attachment);
    }
}
