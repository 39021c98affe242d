//! Offsets in the running kernel's structs, from its BTF. aya has no public way to ask for them.
//!
//! The format, and the names used here, are those of `linux/btf.h`.

use bytemuck::{Pod, Zeroable};

/// Where the running kernel publishes its BTF.
pub const VMLINUX_BTF: &str = "/sys/kernel/btf/vmlinux";

const BTF_KIND_INT: u32 = 1;
const BTF_KIND_ARRAY: u32 = 3;
const BTF_KIND_STRUCT: u32 = 4;
const BTF_KIND_UNION: u32 = 5;
const BTF_KIND_ENUM: u32 = 6;
const BTF_KIND_FUNC_PROTO: u32 = 13;
const BTF_KIND_VAR: u32 = 14;
const BTF_KIND_DATASEC: u32 = 15;
const BTF_KIND_DECL_TAG: u32 = 17;
const BTF_KIND_ENUM64: u32 = 19;

/// `struct btf_header`. Its offsets count from the header's end.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct BtfHeader {
    magic: u16,
    version: u8,
    flags: u8,
    hdr_len: u32,
    type_off: u32,
    type_len: u32,
    str_off: u32,
    str_len: u32,
}

/// `struct btf_type`: the part that all kinds of type have.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct BtfType {
    name_off: u32,
    info: u32,
    size_or_type: u32,
}

impl BtfType {
    fn kind(&self) -> u32 {
        self.info >> 24 & 0x1f
    }

    /// The number of members, values or parameters.
    fn vlen(&self) -> usize {
        (self.info & 0xffff) as usize
    }

    /// The bytes that follow the common part, before the next type.
    fn trailer_size(&self) -> usize {
        let words = match self.kind() {
            BTF_KIND_INT | BTF_KIND_VAR | BTF_KIND_DECL_TAG => 1,
            BTF_KIND_ARRAY => 3,
            BTF_KIND_STRUCT | BTF_KIND_UNION | BTF_KIND_DATASEC | BTF_KIND_ENUM64 => {
                3 * self.vlen()
            }
            BTF_KIND_ENUM | BTF_KIND_FUNC_PROTO => 2 * self.vlen(),
            _ => 0,
        };
        words * size_of::<u32>()
    }
}

/// `struct btf_member`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct BtfMember {
    name_off: u32,
    type_id: u32,
    offset: u32,
}

impl BtfMember {
    fn byte_offset(&self) -> u64 {
        // The top byte may hold the width of a bit field.
        let bits = self.offset & 0xff_ffff;
        u64::from(bits) / 8
    }
}

/// The kernel's type information.
pub struct KernelTypes(Vec<u8>);

impl KernelTypes {
    pub fn read() -> std::io::Result<Self> {
        std::fs::read(VMLINUX_BTF).map(Self)
    }

    /// The offset, in bytes, of a member of the first struct that has this name.
    pub fn offset(&self, struct_name: &str, member_name: &str) -> Option<u64> {
        let header: BtfHeader = record(&self.0, 0)?;
        let header_size = size_of::<BtfHeader>().max(header.hdr_len as usize);
        let body = self.0.get(header_size..)?;
        let types = body.get(header.type_off as usize..)?;
        let strings = body.get(header.str_off as usize..)?;

        let mut position = 0;
        while position < header.type_len as usize {
            let ty: BtfType = record(types, position)?;
            position += size_of::<BtfType>();
            if ty.kind() == BTF_KIND_STRUCT && has_name(strings, ty.name_off, struct_name) {
                let members = types.get(position..position + ty.trailer_size())?;
                return member_offset(members, strings, member_name);
            }
            position += ty.trailer_size();
        }
        None
    }
}

fn member_offset(members: &[u8], strings: &[u8], name: &str) -> Option<u64> {
    for position in (0..members.len()).step_by(size_of::<BtfMember>()) {
        let member: BtfMember = record(members, position)?;
        if has_name(strings, member.name_off, name) {
            return Some(member.byte_offset());
        }
    }
    None
}

/// The record at `position`, unless `bytes` ends inside it.
fn record<T: Pod>(bytes: &[u8], position: usize) -> Option<T> {
    let bytes = bytes.get(position..position + size_of::<T>())?;
    Some(bytemuck::pod_read_unaligned(bytes))
}

/// Whether the zero-terminated string at `name_off` is `name`.
fn has_name(strings: &[u8], name_off: u32, name: &str) -> bool {
    let text = strings.get(name_off as usize..).unwrap_or_default();
    text.strip_prefix(name.as_bytes()).is_some_and(|rest| rest.first() == Some(&0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An int and an enum that are also called `net`, and then
    /// `struct net { int net_cookie; int flags: 3; }` with its members at bytes 8 and 16.
    fn example() -> Vec<u8> {
        let strings = b"\0net\0net_cookie\0flags\0";
        let types: &[&[u32]] = &[
            &[1, BTF_KIND_INT << 24, 4, 32],
            &[1, BTF_KIND_ENUM << 24 | 2, 4, 5, 0, 16, 1],
            &[1, BTF_KIND_STRUCT << 24 | 2, 24, 5, 1, 64, 16, 1, 3 << 24 | 128],
        ];
        let types = types.concat();
        let types: &[u8] = bytemuck::cast_slice(&types);
        let header = BtfHeader {
            hdr_len: size_of::<BtfHeader>() as u32,
            type_len: types.len() as u32,
            str_off: types.len() as u32,
            ..BtfHeader::zeroed()
        };
        [bytemuck::bytes_of(&header), types, strings].concat()
    }

    #[test]
    fn members_are_found_by_their_whole_names() {
        let types = KernelTypes(example());
        assert_eq!(types.offset("net", "net_cookie"), Some(8));
        assert_eq!(types.offset("net", "flags"), Some(16));
        assert_eq!(types.offset("net", "net"), None);
        assert_eq!(types.offset("ne", "flags"), None);
    }

    #[test]
    fn a_truncated_file_has_no_answer() {
        let whole = example();
        for length in 0..whole.len() {
            assert_eq!(KernelTypes(whole[..length].to_vec()).offset("net", "flags"), None);
        }
    }
}
