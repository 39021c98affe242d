//! The eBPF object that the library embeds, and how the arena is linked into its instructions.
//!
//! aya gives direct access only to a map whose content it loads itself, and a global would cost a
//! load or a register. So the program has placeholders for the arena's address and mask, which
//! the loader overwrites.

use std::os::fd::RawFd;

use bytemuck::{Pod, Zeroable};
use fe_abi::{ARENA_ADDRESS, ARENA_MASK};
use object::{Object, ObjectSection, SectionKind};

use crate::error::StartError;

static OBJECT: &[u8] = include_bytes!(env!("EBPF_OBJECT"));

/// The opcode that loads a 64-bit constant. It takes the room of two instructions, whose `imm`
/// fields are the low and the high half of the constant.
const BPF_LD_IMM64: u8 = 0x18;
/// The opcode of a 64-bit AND with a constant.
const BPF_ALU64_AND_K: u8 = 0x57;
/// As the source register of [`BPF_LD_IMM64`], this says that the two halves are a map's
/// descriptor and an offset in the map's value.
const BPF_PSEUDO_MAP_VALUE: u8 = 2;
/// The source register is the high half of [`Instruction::registers`].
const SOURCE_REGISTER_SHIFT: u32 = 4;

/// `struct bpf_insn`. It is packed because the object's bytes have no alignment.
#[repr(C, packed)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
struct Instruction {
    code: u8,
    registers: u8,
    off: i16,
    imm: u32,
}

/// The error for an object that lacks something which the loader expects.
pub fn damaged(what: &str) -> StartError {
    StartError(format!("the embedded eBPF object lacks {what}; build forces again"))
}

/// A copy of the object that uses the map `arena`, whose size is a power of two. Returns `None`
/// if the object is malformed.
pub fn link(arena: RawFd, arena_size: u32) -> Option<Vec<u8>> {
    let mut bytes = OBJECT.to_vec();
    let file = object::File::parse(OBJECT).ok()?;
    for section in file.sections().filter(|section| section.kind() == SectionKind::Text) {
        let (start, length) = section.file_range()?;
        let code = bytes.get_mut(start as usize..(start + length) as usize)?;
        fill_placeholders(bytemuck::try_cast_slice_mut(code).ok()?, arena, arena_size)?;
    }
    Some(bytes)
}

/// Returns `None` if the code ends inside an instruction.
fn fill_placeholders(code: &mut [Instruction], arena: RawFd, arena_size: u32) -> Option<()> {
    let mut instructions = code.iter_mut();
    while let Some(instruction) = instructions.next() {
        if instruction.code == BPF_ALU64_AND_K && instruction.imm == ARENA_MASK {
            instruction.imm = arena_size - 1;
        } else if instruction.code == BPF_LD_IMM64 {
            let second_half = instructions.next()?;
            let constant = u64::from(second_half.imm) << 32 | u64::from(instruction.imm);
            if constant == ARENA_ADDRESS {
                instruction.registers |= BPF_PSEUDO_MAP_VALUE << SOURCE_REGISTER_SHIFT;
                instruction.imm = arena as u32;
                second_half.imm = 0;
            }
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use object::{ObjectSymbol, RelocationTarget};

    use super::*;

    fn instruction(code: u8, registers: u8, imm: u32) -> Instruction {
        Instruction { code, registers, off: 0, imm }
    }

    #[test]
    fn only_the_placeholders_are_filled() {
        let others = [
            instruction(BPF_ALU64_AND_K, 1, 0xff),
            instruction(BPF_LD_IMM64, 2, ARENA_ADDRESS as u32),
            instruction(0, 0, 0),
        ];
        let placeholders = [
            instruction(BPF_ALU64_AND_K, 1, ARENA_MASK),
            instruction(BPF_LD_IMM64, 3, ARENA_ADDRESS as u32),
            instruction(0, 0, (ARENA_ADDRESS >> 32) as u32),
        ];
        let filled = [
            instruction(BPF_ALU64_AND_K, 1, 0xf_ffff),
            instruction(BPF_LD_IMM64, 0x23, 7),
            instruction(0, 0, 0),
        ];

        let mut code = [others, placeholders].concat();
        assert_eq!(fill_placeholders(&mut code, 7, 1 << 20), Some(()));
        assert_eq!(code, [others, filled].concat());
    }

    #[test]
    fn the_embedded_object_has_placeholders() {
        assert!(link(7, 1 << 20).unwrap() != OBJECT);
    }

    /// The compiler brings these functions in for a large store, and they work byte by byte.
    #[test]
    fn no_entry_point_calls_memset_or_memcpy() {
        let file = object::File::parse(OBJECT).unwrap();
        let mut names = Vec::new();
        for (_, relocation) in file.section_by_name("xdp.frags").unwrap().relocations() {
            if let RelocationTarget::Symbol(index) = relocation.target() {
                names.push(file.symbol_by_index(index).unwrap().name().unwrap());
            }
        }
        assert!(names.contains(&"punt"), "{names:?}");
        assert!(!names.iter().any(|name| name.starts_with("mem")), "{names:?}");
    }
}
