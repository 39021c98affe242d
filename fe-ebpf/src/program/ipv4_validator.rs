//! IPv4Validator (RFC 6956 section 5.2.1; RFC 1812 section 5.2.2).

use aya_ebpf::bindings::xdp_md;
use fe_abi::Reason;

use super::frame;
use super::ip::{Ip, Ipv4, ipv4};
use super::packet::{Packet, Step, stop};
use super::validator::Validate;

/// The most 32-bit words in a header.
const MAX_WORDS: u32 = 15;
/// Stands for the sum of a header whose options are not all in the frame.
const CUT_SHORT: u64 = u64::MAX;

/// 1 for each first byte with which an address may be other than global.
static UNUSUAL_FIRST_BYTES: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = matches!(byte, 0 | 127 | 169 | 224..) as u8;
        byte += 1;
    }
    table
};

/// Whether a sum that is not 0 folds to 0xffff in one's complement, which is so if 0xffff divides it.
/// Multiplying by that number's inverse maps its multiples, and only those, to the lowest values.
#[inline(always)]
fn is_all_ones(sum: u64) -> bool {
    const INVERSE: u64 = 0xfffe_fffe_fffe_ffff;
    const { assert!(INVERSE.wrapping_mul(0xffff) == 1) };
    sum.wrapping_mul(INVERSE) <= u64::MAX / 0xffff
}

impl Validate for Ipv4 {
    #[inline(always)]
    fn check_form(self, packet: Packet<'_>) -> Step<u32> {
        let mut size = Self::SIZE;
        let mut sum = 0;
        if self.has_options() {
            core::hint::cold_path();
            if self.get::<u8>(0) >> 4 != 4 {
                return stop(Reason::WrongVersion);
            }
            size = u32::from(self.get::<u8>(0) & 0xf) * 4;
            if size < Self::SIZE {
                return stop(Reason::BadHeaderLength);
            }
            sum = sum_of_options(packet.ctx, packet.network_offset(), size);
            if sum == CUT_SHORT {
                return stop(Reason::ShortHeader);
            }
        }
        for word in 0..5 {
            sum += u64::from(self.get::<u32>(word * 4));
        }
        if !is_all_ones(sum) {
            return stop(Reason::BadChecksum);
        }
        let length = u32::from(self.be16(ipv4::TOTAL_LENGTH));
        if length < size { stop(Reason::BadTotalLength) } else { Ok(length) }
    }

    #[inline(always)]
    fn has_usual_addresses(self) -> bool {
        let unusual = |at| UNUSUAL_FIRST_BYTES[usize::from(self.get::<u8>(at))];
        unusual(ipv4::SOURCE) | unusual(ipv4::DESTINATION) == 0
    }

    /// User space looks for Router Alert among the options.
    #[inline(always)]
    fn has_options(self) -> bool {
        self.get::<u8>(0) != ipv4::NO_OPTIONS
    }
}

/// The sum of the words of a header of `size` bytes beyond its fixed part, or [`CUT_SHORT`].
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn sum_of_options(ctx: *mut xdp_md, network_offset: u32, size: u32) -> u64 {
    let mut sum = 0;
    for word in Ipv4::SIZE / 4..MAX_WORDS {
        if word * 4 >= size {
            break;
        }
        let Some(bytes) = frame::load(ctx, network_offset + word * 4) else { return CUT_SHORT };
        sum += u64::from(u32::from_ne_bytes(bytes));
    }
    sum
}
