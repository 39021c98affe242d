//! Takes the page faults of a growing table off the control thread.
//!
//! They are a tenth of a load's time, and a quarter where a hypervisor has yet to back the pages.

use std::ops::Range;
use std::time::{Duration, Instant};

/// How far the heap's end is kept ahead of its use.
const AHEAD: usize = 4 << 20;
/// One call's share, for which other threads cannot change the address space.
const STEP: usize = 256 << 10;
/// The pauses between looks while the heap grows and otherwise, and when it counts as still.
const BUSY: Duration = Duration::from_millis(1);
const IDLE: Duration = Duration::from_millis(50);
const STILL: Duration = Duration::from_millis(500);

/// Has the main thread's heap grow 4 MiB ahead, and starts a thread that maps those pages before
/// they are used. This tunes the whole process's allocator, and does nothing unless that is glibc's.
///
/// # Errors
/// If the thread cannot be started.
pub fn prefault_heap() -> std::io::Result<()> {
    if !grow_ahead() {
        return Ok(());
    }
    let follow = || {
        crate::privileges::shed_all();
        let (mut known, mut grown) = (heap_end(), Instant::now());
        loop {
            std::thread::sleep(if grown.elapsed() < STILL { BUSY } else { IDLE });
            let end = heap_end();
            if end > known {
                populate(known.max(end.saturating_sub(AHEAD))..end);
                grown = Instant::now();
            }
            known = end;
        }
    };
    std::thread::Builder::new().name("forces-prefault".into()).spawn(follow).map(drop)
}

#[cfg(target_env = "gnu")]
fn grow_ahead() -> bool {
    // The first stops glibc from adapting the others to the size of messages.
    [(libc::M_TOP_PAD, AHEAD), (libc::M_MMAP_THRESHOLD, AHEAD), (libc::M_TRIM_THRESHOLD, AHEAD * 2)]
        .into_iter()
        // SAFETY: it takes two numbers, and these only change when memory is got and given back.
        .all(|(option, value)| unsafe { libc::mallopt(option, value as i32) } == 1)
}

#[cfg(not(target_env = "gnu"))]
fn grow_ahead() -> bool {
    false
}

fn heap_end() -> usize {
    // SAFETY: 0 is no possible end, so the kernel only tells the present one.
    unsafe { libc::syscall(libc::SYS_brk, 0_usize) as usize }
}

fn populate(range: Range<usize>) {
    for start in (range.start / STEP * STEP..range.end).step_by(STEP) {
        let length = STEP.min(range.end - start);
        // SAFETY: this changes no byte, and fails for an address that is not mapped any more.
        unsafe { libc::madvise(start as *mut _, length, libc::MADV_POPULATE_WRITE) };
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn pages_are_mapped_and_keep_their_bytes() {
        let mut memory = memmap2::MmapMut::map_anon(STEP * 4).unwrap();
        let (first, map) =
            (memory.as_ptr() as usize, std::fs::File::open("/proc/self/pagemap").unwrap());
        // SAFETY: it takes a number.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let is_present = |offset: usize| {
            let mut entry = [0; 8];
            map.read_exact_at(&mut entry, ((first + offset) / page * 8) as u64).unwrap();
            u64::from_ne_bytes(entry) >> 63 == 1
        };
        memory[STEP * 2] = 7;
        populate(first + STEP + 1..first + STEP * 3);
        assert!((STEP..STEP * 3).step_by(page).all(is_present));
        assert_eq!(memory[STEP * 2 - 1..][..3], [0, 7, 0]);
    }
}
