//! EtherMACIn (RFC 6956 section 5.1.2).

use fe_abi::{Ingress, Reason, exact};

use super::arena::Tables;
use super::frame::Header;
use super::metadata::{Metadata, Step, stop};

/// The locality check. Group addresses always pass, or ARP and ND could not work.
#[inline(always)]
pub fn admit(tables: &Tables, ingress: &Ingress, header: Header<14>, meta: &mut Metadata) -> Step {
    let destination = header.get::<u64>(0) & 0xffff_ffff_ffff;
    if destination == ingress.mac {
        return Ok(());
    }
    meta.leave_plain_path()?;
    meta.group = destination & 1 != 0;
    let key = exact::mac_key(ingress.port, destination);
    if meta.group
        || ingress.promiscuous != 0
        || tables.version.exact.get(tables.arena, key).is_some()
    {
        Ok(())
    } else {
        stop(Reason::NotLocal)
    }
}
