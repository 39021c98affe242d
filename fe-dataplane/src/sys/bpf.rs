//! The `bpf(2)` commands that aya lacks.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

const MAP_CREATE: i32 = 0;
const MAP_UPDATE_ELEM: i32 = 2;
const OBJ_GET: i32 = 7;
const LINK_DETACH: i32 = 34;
const MAPPABLE: u32 = 1 << 10;
const TYPE_ARRAY: u32 = 2;
const TYPE_ARRAY_OF_MAPS: u32 = 12;

/// # Safety
/// `attributes` must be a prefix of `union bpf_attr` for `command`, and any addresses in it valid.
unsafe fn bpf<T>(command: i32, attributes: &T) -> io::Result<i32> {
    // SAFETY: the size is that of `attributes`; the caller vouches for the contents.
    match unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) } {
        ..0 => Err(io::Error::last_os_error()),
        result => Ok(result as i32),
    }
}

/// The start of the attributes of `MAP_CREATE`.
#[repr(C)]
#[derive(Default)]
struct NewMap {
    kind: u32,
    key_size: u32,
    value_size: u32,
    entries: u32,
    flags: u32,
    inner_map: u32,
    numa_node: u32,
    name: [u8; 16],
}

impl NewMap {
    /// An array of one four-byte value.
    fn single(kind: u32) -> Self {
        Self { kind, key_size: 4, value_size: 4, entries: 1, ..Self::default() }
    }

    fn create(&self) -> io::Result<OwnedFd> {
        // SAFETY: these attributes hold no address, and the call returns a new descriptor.
        unsafe { bpf(MAP_CREATE, self).map(|fd| OwnedFd::from_raw_fd(fd)) }
    }
}

/// Makes an array of one value that can be mapped.
pub fn create_mappable_value(name: &str, value_size: u32) -> io::Result<OwnedFd> {
    let mut map = NewMap { value_size, flags: MAPPABLE, ..NewMap::single(TYPE_ARRAY) };
    map.name[..name.len()].copy_from_slice(name.as_bytes());
    map.create()
}

/// Takes the link that is pinned at `path` off its interface.
pub fn detach_pinned(path: &std::path::Path) -> io::Result<()> {
    let path = std::ffi::CString::new(path.as_os_str().as_encoded_bytes())?;
    // SAFETY: the one address is that of `path`, which outlives the call; it returns a new descriptor.
    let link = unsafe {
        OwnedFd::from_raw_fd(bpf(OBJ_GET, &[path.as_ptr().expose_provenance() as u64, 0])?)
    };
    // SAFETY: this attribute holds no address.
    unsafe { bpf(LINK_DETACH, &link.as_raw_fd()).map(drop) }
}

/// Waits out running BPF programs: the kernel does so before an update of a map of maps returns.
/// Unlike `membarrier`, this also works on `nohz_full` hosts.
pub struct RcuBarrier {
    outer: OwnedFd,
    inner: OwnedFd,
}

impl RcuBarrier {
    pub fn new() -> io::Result<Self> {
        let inner = NewMap::single(TYPE_ARRAY).create()?;
        let outer =
            NewMap { inner_map: inner.as_raw_fd() as u32, ..NewMap::single(TYPE_ARRAY_OF_MAPS) };
        Ok(Self { outer: outer.create()?, inner })
    }

    pub fn wait(&self) -> io::Result<()> {
        #[repr(C)]
        struct Update {
            map: u32,
            padding: u32,
            key: u64,
            value: u64,
        }
        let (key, value) = (0_u32, self.inner.as_raw_fd());
        let update = Update {
            map: self.outer.as_raw_fd() as u32,
            padding: 0,
            key: (&raw const key).expose_provenance() as u64,
            value: (&raw const value).expose_provenance() as u64,
        };
        // SAFETY: the key and the value are four bytes each, like the map's, and outlive the call.
        unsafe { bpf(MAP_UPDATE_ELEM, &update).map(drop) }
    }
}
