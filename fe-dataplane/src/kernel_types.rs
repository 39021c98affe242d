//! Offsets in the running kernel's structs, from its BTF. aya has no public way to ask for them.

const HEADER: usize = 24;
const STRUCT: u32 = 4;

/// The kernel's type information.
pub struct KernelTypes(Vec<u8>);

impl KernelTypes {
    pub fn read() -> std::io::Result<Self> {
        std::fs::read("/sys/kernel/btf/vmlinux").map(Self)
    }

    fn word(&self, at: usize) -> Option<usize> {
        Some(u32::from_ne_bytes(*self.0.get(at..)?.first_chunk()?) as usize)
    }

    /// The offset, in bytes, of a member of a struct.
    pub fn offset(&self, name: &str, member: &str) -> Option<u64> {
        let header = self.word(4)?.max(HEADER);
        let (mut at, strings) = (header + self.word(8)?, header + self.word(16)?);
        let end = at + self.word(12)?;
        let is_named = |at: usize, name: &str| {
            let text = self
                .word(at)
                .and_then(|offset| self.0.get(strings + offset..)?.strip_prefix(name.as_bytes()));
            text.is_some_and(|rest| rest.first() == Some(&0))
        };
        while at < end {
            let info = self.word(at + 4)? as u32;
            let (kind, count) = (info >> 24 & 0x1f, (info & 0xffff) as usize);
            if kind == STRUCT && is_named(at, name) {
                let found = (0..count)
                    .map(|index| at + 12 + index * 12)
                    .find(|at| is_named(*at, member))?;
                return Some((self.word(found + 8)? & 0xff_ffff) as u64 / 8);
            }
            // What follows the common part of each kind of type.
            at += 12
                + match kind {
                    1 | 14 | 17 => 4,
                    3 => 12,
                    4 | 5 | 15 | 19 => count * 12,
                    6 | 13 => count * 8,
                    _ => 0,
                };
        }
        None
    }
}
