//! The `bpf(2)` commands that aya lacks. Names are those of `linux/bpf.h`.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::Path;

const BPF_MAP_CREATE: i32 = 0;
const BPF_MAP_UPDATE_ELEM: i32 = 2;
const BPF_OBJ_GET: i32 = 7;
const BPF_PROG_TEST_RUN: i32 = 10;
const BPF_LINK_DETACH: i32 = 34;

const BPF_MAP_TYPE_ARRAY: u32 = 2;
const BPF_MAP_TYPE_ARRAY_OF_MAPS: u32 = 12;

const BPF_F_MMAPABLE: u32 = 1 << 10;
const BPF_OBJ_NAME_LEN: usize = 16;

/// Runs a command, and returns its result.
///
/// # Safety
/// `attributes` must be a prefix of `union bpf_attr` for `command`, and any addresses in it valid.
/// It must be writable if the command has outputs.
unsafe fn bpf<T>(command: i32, attributes: *const T) -> io::Result<i32> {
    // SAFETY: the size is that of `attributes`; the caller vouches for the contents.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(result as i32)
}

/// A pointer in the form that `union bpf_attr` holds it.
fn address_of<T>(pointer: *const T) -> u64 {
    pointer.expose_provenance() as u64
}

/// The start of the attributes of `BPF_MAP_CREATE`.
#[repr(C)]
#[derive(Default)]
struct MapCreate {
    map_type: u32,
    key_size: u32,
    value_size: u32,
    max_entries: u32,
    map_flags: u32,
    inner_map_fd: u32,
    numa_node: u32,
    map_name: [u8; BPF_OBJ_NAME_LEN],
}

/// The start of the attributes of `BPF_MAP_UPDATE_ELEM`.
#[repr(C)]
struct MapUpdateElem {
    map_fd: u32,
    padding: u32,
    key: u64,
    value: u64,
}

/// The start of the attributes of `BPF_OBJ_GET`.
#[repr(C)]
struct ObjGet {
    pathname: u64,
    bpf_fd: u32,
    file_flags: u32,
}

/// The attributes of `BPF_PROG_TEST_RUN`, as far as the last one that the kernel writes.
#[repr(C)]
#[derive(Default)]
struct ProgTestRun {
    prog_fd: u32,
    retval: u32,
    data_size_in: u32,
    data_size_out: u32,
    data_in: u64,
    data_out: u64,
    repeat: u32,
    duration: u32,
    ctx_size_in: u32,
    ctx_size_out: u32,
}

impl MapCreate {
    /// A map with one four-byte value.
    fn single(map_type: u32) -> Self {
        Self { map_type, key_size: 4, value_size: 4, max_entries: 1, ..Self::default() }
    }

    fn create(&self) -> io::Result<OwnedFd> {
        // SAFETY: these attributes hold no address.
        let fd = unsafe { bpf(BPF_MAP_CREATE, self)? };
        // SAFETY: the command returns a new descriptor.
        Ok(unsafe { OwnedFd::from_raw_fd(fd) })
    }
}

/// Makes an array of one value that can be mapped. `name` must be shorter than 16 bytes.
pub fn create_mappable_value(name: &str, value_size: u32) -> io::Result<OwnedFd> {
    let mut map = MapCreate::single(BPF_MAP_TYPE_ARRAY);
    map.value_size = value_size;
    map.map_flags = BPF_F_MMAPABLE;
    map.map_name[..name.len()].copy_from_slice(name.as_bytes());
    map.create()
}

/// Runs a program once on `input`, and returns its verdict. `output` must have room for the frame
/// that results, and is cut to that frame. aya can run only a program that it owns.
pub fn test_run(program: BorrowedFd<'_>, input: &[u8], output: &mut Vec<u8>) -> io::Result<u32> {
    // The kernel takes a size of 0 to mean that there is no limit.
    if output.is_empty() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut attributes = ProgTestRun {
        prog_fd: program.as_raw_fd() as u32,
        data_size_in: u32::try_from(input.len()).map_err(io::Error::other)?,
        data_size_out: u32::try_from(output.len()).map_err(io::Error::other)?,
        data_in: address_of(input.as_ptr()),
        data_out: address_of(output.as_mut_ptr()),
        ..ProgTestRun::default()
    };
    // SAFETY: both buffers have the sizes given and outlive the call, and `attributes` is writable.
    unsafe { bpf(BPF_PROG_TEST_RUN, &raw mut attributes)? };
    output.truncate(attributes.data_size_out as usize);
    Ok(attributes.retval)
}

/// Takes the link that is pinned at `path` off its interface.
pub fn detach_pinned(path: &Path) -> io::Result<()> {
    let link = open_pinned(path)?;
    // SAFETY: the one attribute is the link's descriptor, which is no address.
    unsafe { bpf(BPF_LINK_DETACH, &link.as_raw_fd())? };
    Ok(())
}

fn open_pinned(path: &Path) -> io::Result<OwnedFd> {
    let path = CString::new(path.as_os_str().as_encoded_bytes())?;
    let attributes = ObjGet { pathname: address_of(path.as_ptr()), bpf_fd: 0, file_flags: 0 };
    // SAFETY: the one address is that of `path`, which outlives the call.
    let fd = unsafe { bpf(BPF_OBJ_GET, &attributes)? };
    // SAFETY: the command returns a new descriptor.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}

/// Waits for the BPF programs that are running to finish.
///
/// The kernel does so before an update of a map of maps returns. Unlike `membarrier`, this also
/// works on `nohz_full` hosts.
pub struct RcuBarrier {
    /// A map of maps that no program uses.
    outer: OwnedFd,
    /// The map that each wait stores in `outer`.
    inner: OwnedFd,
}

impl RcuBarrier {
    pub fn new() -> io::Result<Self> {
        let inner = MapCreate::single(BPF_MAP_TYPE_ARRAY).create()?;
        let mut outer = MapCreate::single(BPF_MAP_TYPE_ARRAY_OF_MAPS);
        outer.inner_map_fd = inner.as_raw_fd() as u32;
        Ok(Self { outer: outer.create()?, inner })
    }

    /// Returns once every program that was running at the time of the call has finished.
    pub fn wait(&self) -> io::Result<()> {
        let key = 0_u32;
        let value = self.inner.as_raw_fd();
        let update = MapUpdateElem {
            map_fd: self.outer.as_raw_fd() as u32,
            padding: 0,
            key: address_of(&raw const key),
            value: address_of(&raw const value),
        };
        // SAFETY: the key and the value are four bytes each, like the map's, and outlive the call.
        unsafe { bpf(BPF_MAP_UPDATE_ELEM, &update)? };
        Ok(())
    }
}
