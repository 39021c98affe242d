//! IPVS. It translates the replies of a masqueraded server on netfilter's forward hook.

use std::io;

use forces_image::DifferenceKind;

use super::source::{Opened, Source, read_proc_net};
use super::{Hook, NamedDevices, Reach};
use crate::family::Family;

struct Ipvs;

pub fn open() -> Opened {
    Ok(Box::new(Ipvs))
}

impl Source for Ipvs {
    fn read(&mut self, _: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let services = read_proc_net("ip_vs")?;
        let mut hooks = Vec::new();
        for family in Family::ALL {
            if services.lines().any(|line| masqueraded_family(line) == Some(family)) {
                let summary = format!("IPVS's masquerading of {family} servers");
                let hook = Hook::new(DifferenceKind::Netfilter, Reach::Everywhere, summary);
                hooks.push(hook.only_for(family));
            }
        }
        Ok(hooks)
    }
}

/// The server's family, if a line of `/proc/net/ip_vs` is that of a masqueraded server.
fn masqueraded_family(line: &str) -> Option<Family> {
    let mut words = line.trim_start().strip_prefix("->")?.split_whitespace();
    let family = if words.next()?.starts_with('[') { Family::Ipv6 } else { Family::Ipv4 };
    (words.next()? == "Masq").then_some(family)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_masqueraded_server_counts() {
        for (line, expected) in [
            ("  -> RemoteAddress:Port Forward Weight ActiveConn InActConn", None),
            ("TCP  C6120101:0050 rr ", None),
            ("  -> C6120202:0050      Route   1      0          0", None),
            ("  -> C6120202:0050      Masq    1      0          0", Some(Family::Ipv4)),
            ("  -> [2001:0db8::0002]:0050      Masq    1      0          0", Some(Family::Ipv6)),
            ("->", None),
        ] {
            assert_eq!(masqueraded_family(line), expected);
        }
    }
}
