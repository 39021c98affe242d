//! The file of the control socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};

const BACKLOG: i32 = 128;
const OWNER_AND_GROUP: u32 = 0o660;

/// A Unix socket that only its owner and its group can use. Dropping it removes its file.
pub struct ControlSocket {
    /// The listener, which never blocks.
    pub(crate) listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    /// Listens at `path`, in place of any socket that a dead daemon has left there.
    ///
    /// # Errors
    /// If the path is in use, or cannot be written.
    pub fn bind(path: &Path, group: Option<u32>) -> io::Result<Self> {
        Self::listen(path, group).map_err(|error| {
            let message =
                format!("cannot listen at {}: {error}; name another socket", path.display());
            io::Error::new(error.kind(), message)
        })
    }

    fn listen(path: &Path, group: Option<u32>) -> io::Result<Self> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder)?;
        }
        remove_stale_socket(path)?;

        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // The file is created with this mode, so that it is never open to others.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&SockAddr::unix(path)?)?;
        socket.listen(BACKLOG)?;
        socket.set_nonblocking(true)?;

        // From here on, an error removes the file.
        let bound = Self { listener: socket.into(), path: path.into() };
        chown(path, None, group)?;
        fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
        Ok(bound)
    }
}

/// Removes the file at `path` if it is a socket at which nobody listens.
fn remove_stale_socket(path: &Path) -> io::Result<()> {
    let Err(error) = UnixStream::connect(path) else {
        return Err(io::Error::new(ErrorKind::AddrInUse, "another CE has it"));
    };
    // A file that is no socket refuses connections too, and must be kept.
    if error.kind() == ErrorKind::ConnectionRefused
        && fs::symlink_metadata(path)?.file_type().is_socket()
    {
        fs::remove_file(path)?;
    }
    Ok(())
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
