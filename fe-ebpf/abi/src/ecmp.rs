//! ECMP groups. A group is [`MAX_MEMBERS`] hop selectors, then [`BUCKETS`] bytes that each pick one.

/// Fills the places after a group's last member.
pub const NO_MEMBER: u32 = u32::MAX;
/// The bit of a leaf's selector that makes it a group's index.
pub const GROUP: u32 = 1 << 24;
/// The most members of a group.
pub const MAX_MEMBERS: usize = 64;
/// Flows are hashed to this many buckets.
pub const BUCKETS: usize = 4096;

/// Stirs `word` into `hash`.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    let hash = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (hash ^ (hash >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(32)
}
