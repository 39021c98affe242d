//! Takes the page faults of a growing table off the control thread.
//!
//! Page faults are a tenth of the time that a table takes to load, and a quarter where a hypervisor
//! has yet to back the pages.

#![allow(unsafe_code, reason = "mallopt, brk and madvise have no safe wrappers that fit")]

use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use crate::privileges;

/// How many bytes the heap's end is kept ahead of its use.
const AHEAD: usize = 4 << 20;
/// The bytes that one call maps. During the call, other threads cannot change the address space.
const STEP: usize = 256 << 10;
/// The pause between checks of the heap's end while the heap grows.
const BUSY_INTERVAL: Duration = Duration::from_millis(1);
/// The pause between checks while the heap is idle.
const IDLE_INTERVAL: Duration = Duration::from_millis(50);
/// The heap is idle when it has not grown for this long.
const IDLE_AFTER: Duration = Duration::from_millis(500);

/// Has the main thread's heap grow 4 MiB ahead, and starts a thread that maps those pages before
/// they are used. This tunes the whole process's allocator, and does nothing unless that is glibc's.
///
/// # Errors
/// If the thread cannot be started.
pub fn prefault_heap() -> std::io::Result<()> {
    if tune_allocator() {
        thread::Builder::new().name("forces-prefault".into()).spawn(follow_heap)?;
    }
    Ok(())
}

/// Maps the new pages whenever the heap has grown. This runs until the process ends.
fn follow_heap() {
    privileges::shed_all();

    let mut known_end = heap_end();
    let mut last_growth = Instant::now();
    loop {
        let is_idle = last_growth.elapsed() >= IDLE_AFTER;
        thread::sleep(if is_idle { IDLE_INTERVAL } else { BUSY_INTERVAL });

        let end = heap_end();
        if end > known_end {
            let start = known_end.max(end.saturating_sub(AHEAD));
            populate(start..end);
            last_growth = Instant::now();
        }
        known_end = end;
    }
}

/// Has the allocator keep the heap's end [`AHEAD`] of its use. Returns whether that succeeded.
#[cfg(target_env = "gnu")]
fn tune_allocator() -> bool {
    // Setting M_TOP_PAD stops glibc from adapting the two thresholds to the size of messages, so
    // they are set as well.
    mallopt(libc::M_TOP_PAD, AHEAD)
        && mallopt(libc::M_MMAP_THRESHOLD, AHEAD)
        && mallopt(libc::M_TRIM_THRESHOLD, AHEAD * 2)
}

#[cfg(not(target_env = "gnu"))]
fn tune_allocator() -> bool {
    false
}

/// Sets an option of glibc's allocator. Returns whether that succeeded.
#[cfg(target_env = "gnu")]
fn mallopt(option: i32, bytes: usize) -> bool {
    // SAFETY: the call takes two numbers, which only change when memory is got and given back.
    unsafe { libc::mallopt(option, bytes as i32) == 1 }
}

/// The address at which the main thread's heap ends.
fn heap_end() -> usize {
    // SAFETY: 0 is no possible end, so the kernel only tells the present one.
    unsafe { libc::syscall(libc::SYS_brk, 0_usize) as usize }
}

/// Maps the pages at these addresses for writing.
fn populate(addresses: Range<usize>) {
    let aligned_start = addresses.start / STEP * STEP;
    for start in (aligned_start..addresses.end).step_by(STEP) {
        let length = STEP.min(addresses.end - start);
        // SAFETY: this changes no byte, and fails for an address that is not mapped any more.
        unsafe { libc::madvise(start as *mut _, length, libc::MADV_POPULATE_WRITE) };
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::os::unix::fs::FileExt;

    use super::*;

    /// The bit of an entry of `/proc/self/pagemap` that says that the page is in memory.
    const PM_PRESENT: u64 = 1 << 63;

    fn page_size() -> usize {
        // SAFETY: the call takes a number.
        unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
    }

    fn is_present(pagemap: &File, address: usize) -> bool {
        let mut entry = [0; 8];
        let offset = address / page_size() * entry.len();
        pagemap.read_exact_at(&mut entry, offset as u64).unwrap();
        u64::from_ne_bytes(entry) & PM_PRESENT != 0
    }

    #[test]
    fn pages_are_mapped_and_keep_their_bytes() {
        let mut memory = memmap2::MmapMut::map_anon(STEP * 4).unwrap();
        let first = memory.as_ptr() as usize;
        memory[STEP * 2] = 7;

        populate(first + STEP + 1..first + STEP * 3);

        let pagemap = File::open("/proc/self/pagemap").unwrap();
        for offset in (STEP..STEP * 3).step_by(page_size()) {
            assert!(is_present(&pagemap, first + offset), "{offset}");
        }
        assert_eq!(memory[STEP * 2 - 1..][..3], [0, 7, 0]);
    }
}
