//! Runs a command in QEMU, on one of Debian's kernels, which have SCTP, 802.1Q and other verifiers.
//!
//! The guest's network cards lead only to each other. It sees the host's files, read-only, so it needs no image.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use crate::kernel::{self, Kernel};
use crate::paths;
use crate::process::{self, Context, Result};

/// For the host's files, and what Linux does not load on demand.
const MODULES: [&str; 7] =
    ["virtio_pci", "9pnet_virtio", "9p", "sctp", "tun", "pktgen", "virtio_net"];
/// What [`MODULES`] ask for as they load. Newer kernels have it built in under another name.
const CRYPTO_MODULES: [&str; 1] = ["crc32c_generic"];

/// `forces.guest` tells a test that the network cards are its own.
const KERNEL_ARGUMENTS: &str =
    "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off TERM=dumb forces.guest=1";
const HOST_FILES: &str =
    "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap";
/// Each pair of cards is joined by a hub.
const CARDS: u32 = 4;
const TIME_LIMIT: &str = "30m";

const FAILURE: &str = "cannot prepare the guest";
/// The line by which [`INIT`] reports success. QEMU's exit status does not tell.
const PASSED: &str = "guest: passed";

const INIT: &str = r#"#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
mount -t tmpfs tmpfs /host/run
echo /modprobe > /host/proc/sys/kernel/modprobe
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run
echo "guest: Linux $(uname -r)"
chroot /host /bin/sh -c "$(cat /command)" && echo "guest: passed"
poweroff -f
"#;

/// Linux runs this when it wants any other module. The kernel's folder is among the host's files.
const MODPROBE: &str = r#"#!/bin/busybox sh
exec /bin/chroot /host /sbin/modprobe --config /dev/null --dirname "$(/bin/cat /kernel)" "$@"
"#;

/// Boots the kernel that [`kernel::VARIABLE`] names. Fails unless the command succeeds there.
pub fn run(command: &[&str]) -> Result {
    let source = env::var(kernel::VARIABLE).unwrap_or_else(|_| kernel::OLDEST.into());
    let name = Path::new(&source).file_name().unwrap_or_default();
    let folder = paths::target_dir()?.join("guest").join(name);
    let kernel = Kernel::unpack(&source, folder.join("kernel"))?;
    let initramfs = build_initramfs(&folder, &kernel, &shell_command(command))?;

    let mut qemu = qemu_command(&kernel, &initramfs).spawn().context(FAILURE)?;
    let console = qemu.stdout.take().ok_or("QEMU has no console")?;
    let mut passed = false;
    for line in BufReader::new(console).split(b'\n') {
        let Ok(line) = line else { break };
        let line = String::from_utf8_lossy(&line);
        println!("{}", line.trim_end());
        passed |= line.trim() == PASSED;
    }
    qemu.wait().context(FAILURE)?;

    if passed { Ok(()) } else { Err("the tests in the guest failed".into()) }
}

/// Quotes each word for `sh`.
fn shell_command(words: &[&str]) -> String {
    let quoted: Vec<_> =
        words.iter().map(|word| format!("'{}'", word.replace('\'', r"'\''"))).collect();
    quoted.join(" ")
}

/// Packs busybox, [`INIT`], the modules and the command. Returns the archive's path.
fn build_initramfs(folder: &Path, kernel: &Kernel, command: &str) -> Result<PathBuf> {
    let root = folder.join("initramfs");
    let _ = fs::remove_dir_all(&root);
    for name in ["bin", "modules", "host"] {
        fs::create_dir_all(root.join(name)).context(FAILURE)?;
    }

    fs::copy("/bin/busybox", root.join("bin/busybox")).context(FAILURE)?;
    for (name, script) in [("init", INIT), ("modprobe", MODPROBE)] {
        // A copy, for its executable mode.
        fs::copy("/bin/busybox", root.join(name)).context(FAILURE)?;
        fs::write(root.join(name), script).context(FAILURE)?;
    }
    fs::write(root.join("kernel"), kernel.folder().as_os_str().as_encoded_bytes())
        .context(FAILURE)?;
    fs::write(root.join("command"), command).context(FAILURE)?;

    // INIT loads the modules in the order of their names. busybox's insmod unpacks compressed ones.
    for (position, file) in module_files(kernel)?.iter().enumerate() {
        fs::copy(file, root.join(format!("modules/{position:02}.ko"))).context(FAILURE)?;
    }

    let pack = "busybox find . | busybox cpio -o -H newc > ../initramfs.cpio";
    process::run(Command::new("sh").args(["-c", pack]).current_dir(&root))?;
    Ok(folder.join("initramfs.cpio"))
}

/// Every module that the guest loads at first, in order and once each.
fn module_files(kernel: &Kernel) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for module in CRYPTO_MODULES {
        files.extend(kernel.module_files(&[module]).unwrap_or_default());
    }
    files.extend(kernel.module_files(&MODULES).ok_or("the kernel lacks a module")?);

    let mut distinct = Vec::new();
    for file in files {
        if !distinct.contains(&file) {
            distinct.push(file);
        }
    }
    Ok(distinct)
}

/// QEMU, with its console on a pipe.
fn qemu_command(kernel: &Kernel, initramfs: &Path) -> Command {
    let mut qemu = Command::new("timeout");
    qemu.args(["--foreground", TIME_LIMIT, "qemu-system-x86_64"]);
    qemu.args(["-accel", "tcg", "-cpu", "max", "-smp", "2", "-m", "2G"]);
    qemu.args(["-nic", "none", "-display", "none", "-monitor", "none"]);
    qemu.args(["-serial", "stdio", "-no-reboot"]);
    qemu.args(["-virtfs", HOST_FILES, "-append", KERNEL_ARGUMENTS]);
    qemu.arg("-kernel").arg(kernel.image());
    qemu.arg("-initrd").arg(initramfs);

    for card in 0..CARDS {
        let hub = card / 2;
        qemu.arg("-netdev").arg(format!("hubport,id=card{card},hubid={hub}"));
        qemu.arg("-device").arg(format!("virtio-net-pci,netdev=card{card},romfile="));
    }

    qemu.stdin(Stdio::null()).stdout(Stdio::piped());
    qemu
}

#[cfg(test)]
mod tests {
    #[test]
    fn spaces_and_quotes_survive_the_guests_shell() {
        assert_eq!(super::shell_command(&["/my tests", "it's"]), r"'/my tests' 'it'\''s'");
    }
}
