//! The gateways and MTUs that Linux has learnt from ICMP, and forwards by.
//!
//! Linux announces none, and walks every route to list them, which takes seconds with a full table. So they
//! are listed only while there may be one, and by a thread of their own.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fs, io};

use forces_image::DifferenceKind;
use forces_netlink::{RouteException, Socket};

use super::source::{Opened, Source, read_proc_net, with_rest};
use super::{Hook, NamedDevices, Reach, sys};
use crate::family::Family;
use crate::linux::IfIndex;

/// How long an IPv4 exception lives by default. Linux lists one only once it has routed a packet by it, which
/// may be at any time in its life.
const IPV4_LIFETIME: Duration = Duration::from_secs(600);

/// What Linux has learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Lesson {
    Gateway,
    Mtu,
}

/// The least destination for each device and lesson.
type Examples = BTreeMap<(IfIndex, Lesson), IpAddr>;

/// What changes whenever IPv4 may have a new exception that matters. A new namespace has the default.
#[derive(Clone, Copy, Default, PartialEq)]
struct Ipv4Sign {
    /// The redirects and "destination unreachable" messages that Linux has received.
    messages: u64,
    /// `net.ipv4.ip_forward_use_pmtu`.
    uses_pmtu: bool,
}

struct Exceptions {
    family: Family,
    /// What the last good dump has found.
    examples: Examples,
    /// Why the last dump has failed.
    failure: Option<io::Error>,
    /// The dump under way. It also gives the time to rest after it.
    dump: Option<JoinHandle<(io::Result<Examples>, Duration)>>,
    rests_until: Instant,
    sign: Ipv4Sign,
    /// Until when the last change of the sign may bring an exception to light.
    watched_until: Option<Instant>,
}

pub fn open(family: Family) -> Opened {
    Ok(Box::new(Exceptions {
        family,
        examples: Examples::new(),
        failure: None,
        dump: None,
        rests_until: Instant::now(),
        sign: Ipv4Sign::default(),
        watched_until: None,
    }))
}

impl Source for Exceptions {
    fn has_changed(&mut self) -> io::Result<bool> {
        let now = Instant::now();
        let finished = self.dump.take_if(|dump| dump.is_finished());
        let has_finished = finished.is_some();
        if let Some(dump) = finished {
            let (result, rest) = dump.join().map_err(|_| io::Error::other("the dump panicked"))?;
            self.rests_until = now + rest;
            self.failure = None;
            match result {
                Ok(examples) => self.examples = examples,
                // The dump is made again.
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                    self.watched_until = Some(now + IPV4_LIFETIME);
                }
                Err(error) => self.failure = Some(error),
            }
        }

        if self.dump.is_none() && self.rests_until <= now && self.needs_dump(now)? {
            let family = self.family;
            let uses_pmtu = self.sign.uses_pmtu;
            // A new thread is in the namespace of the one that starts it.
            let builder = thread::Builder::new().name("exceptions".into());
            self.dump = Some(builder.spawn(move || with_rest(|| dump(family, uses_pmtu)))?);
        }
        Ok(has_finished)
    }

    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let family = self.family;
        let mut hooks = Vec::new();
        for (device, name) in devices {
            for (lesson, words) in [(Lesson::Gateway, "redirects"), (Lesson::Mtu, "path MTUs")] {
                let Some(example) = self.examples.get(&(*device, lesson)) else { continue };
                let name = name.escape_debug();
                let summary = format!("{family} {words} that Linux has learnt on {name}");
                let detail = format!("such as for {example}");
                let hook =
                    Hook::new(DifferenceKind::RouteException, Reach::Egress(*device), summary);
                hooks.push(Hook { detail, ..hook.only_for(family) });
            }
        }
        if let Some(error) = &self.failure {
            hooks.push(Hook::unknown(&format!("{family} route exceptions"), error));
        }
        Ok(hooks)
    }
}

impl Exceptions {
    fn needs_dump(&mut self, now: Instant) -> io::Result<bool> {
        let may_have_new = match self.family {
            Family::Ipv4 => {
                let sign = Ipv4Sign::read()?;
                if sign != self.sign && sign.messages > 0 {
                    self.watched_until = Some(now + IPV4_LIFETIME);
                }
                self.sign = sign;
                self.watched_until.is_some_and(|end| now < end)
            }
            Family::Ipv6 => has_ipv6_exceptions(&read_proc_net("rt6_stats")?),
        };
        Ok(may_have_new || !self.examples.is_empty() || self.failure.is_some())
    }
}

impl Ipv4Sign {
    fn read() -> io::Result<Self> {
        let messages = icmp_messages(&read_proc_net("snmp")?)
            .ok_or_else(|| io::Error::other("/proc/net/snmp has an unknown form"))?;
        let uses_pmtu = fs::read_to_string("/proc/sys/net/ipv4/ip_forward_use_pmtu")?.trim() != "0";
        Ok(Self { messages, uses_pmtu })
    }
}

/// The ICMP messages that can make an exception, from `/proc/net/snmp`. That has a line of names and then a
/// line of numbers for each protocol.
fn icmp_messages(snmp: &str) -> Option<u64> {
    let mut lines = snmp.lines().filter_map(|line| line.strip_prefix("Icmp:"));
    let names = lines.next()?.split_whitespace();
    let counters: BTreeMap<_, _> = names.zip(lines.next()?.split_whitespace()).collect();
    let redirects: u64 = counters.get("InRedirects")?.parse().ok()?;
    Some(redirects.wrapping_add(counters.get("InDestUnreachs")?.parse().ok()?))
}

/// Whether `/proc/net/rt6_stats` fails to rule out an exception. Its fifth number counts them.
fn has_ipv6_exceptions(stats: &str) -> bool {
    let count = stats.split_whitespace().nth(4).map(|count| u32::from_str_radix(count, 16));
    // A kernel without IPv6 has no such file.
    !stats.is_empty() && count != Some(Ok(0))
}

fn dump(family: Family, uses_pmtu: bool) -> io::Result<Examples> {
    let mut socket = Socket::open()?;
    sys::filter_dumps(socket.as_fd())?;
    let mut examples = Examples::new();
    socket.visit_exceptions(family.is_ipv6(), |exception| {
        if let Some(lesson) = lesson(&exception, uses_pmtu) {
            let key = (IfIndex(exception.device), lesson);
            let least = examples.entry(key).or_insert(exception.destination);
            *least = exception.destination.min(*least);
        }
    })?;
    Ok(examples)
}

/// How an exception changes forwarding, if it does. See `ip_dst_mtu_maybe_forward` and its IPv6 twin.
fn lesson(exception: &RouteException, uses_pmtu: bool) -> Option<Lesson> {
    if exception.is_redirect {
        Some(Lesson::Gateway)
    } else {
        (exception.is_mtu_locked || uses_pmtu).then_some(Lesson::Mtu)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_icmp_counters_are_found_by_name() {
        let snmp = "Ip: Forwarding\nIp: 1\nIcmp: InMsgs InDestUnreachs InRedirects\nIcmp: 9 3 4\n\
            IcmpMsg: InType3\nIcmpMsg: 3\n";
        assert_eq!(icmp_messages(snmp), Some(7));
        for end in 0..snmp.find(" 4").unwrap() {
            assert_eq!(icmp_messages(&snmp[..end]), None);
        }
    }

    #[test]
    fn ipv6_has_no_exceptions_only_if_linux_says_so_or_lacks_it() {
        assert!(!has_ipv6_exceptions("0007 0005 0002 0006 0000 0002 0001\n"));
        assert!(!has_ipv6_exceptions(""));
        assert!(has_ipv6_exceptions("0007 0005 0002 0006 000a 0002 0001\n"));
        assert!(has_ipv6_exceptions("0007\n"));
    }
}
