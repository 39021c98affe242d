//! Runs a test program in QEMU, on one of Debian's kernels, which have SCTP, 802.1Q and other verifiers.
//!
//! The guest's network cards lead only to each other. It sees the host's files, read-only, so it needs no image.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use forces_toolchain::output;

use crate::process::{self, Result, as_root};

/// Names the kernel that [`run`] boots: a package, or a folder of packages.
pub const KERNEL_VARIABLE: &str = "FORCES_GUEST_KERNEL";
/// Debian 12's kernel, the oldest that is supported.
pub const OLDEST_KERNEL: &str = "linux-image-amd64";
pub const NEWER_KERNEL: &str = "linux-image-6.12-amd64";

/// The tests of the command that run on every kernel.
pub const COMMAND_TESTS: [&str; 2] = ["verifier::", "interfaces::linuxs_"];
/// The end-to-end tests that run on the oldest.
pub const TESTS: [&str; 14] = [
    "budget::",
    "generators::pktgen",
    "standby::",
    "sctp::",
    "reference::",
    "meters::",
    "loans::",
    "ecmp::",
    "links::a_",
    "pipeline::",
    "slow_path::",
    "transactions::",
    "atomicity::a_thousand",
    "full_table::generated",
];

/// For the host's files, for the testbed, and for ESP with AES-GCM.
const MODULES: &str = "virtio_pci 9pnet_virtio 9p sctp veth tun 8021q xfrm_user esp4 ctr gcm seqiv \
    pktgen virtio_net";
/// What those ask for at run time. Newer kernels have these built in under other names.
const CRYPTO_MODULES: &str = "crc32c_generic sha512_generic drbg ghash_generic";
const TIME_LIMIT: &str = "30m";
const PASSED: &str = "guest: passed";

const INIT: &str = r#"#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
mount -t tmpfs tmpfs /host/run
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run
echo "guest: Linux $(uname -r)"
chroot /host /bin/sh -c "$(cat /command)" && echo "guest: passed"
poweroff -f
"#;

fn io<T>(result: std::io::Result<T>) -> Result<T> {
    result.map_err(|error| format!("cannot prepare the guest: {error}"))
}

/// Unpacks a kernel without installing it. Returns its version.
fn kernel(source: &str, folder: &Path) -> Result<String> {
    if let Some(version) = unpacked_version(folder) {
        return Ok(version);
    }
    let partial = folder.with_file_name("partial");
    let _ = fs::remove_dir_all(&partial);
    io(fs::create_dir_all(&partial))?;
    let packages = if Path::new(source).is_dir() {
        PathBuf::from(source)
    } else {
        download(source, &partial)?;
        partial.clone()
    };
    let files: Vec<_> = io(fs::read_dir(packages))?.flatten().map(|file| file.path()).collect();
    for archive in files.iter().filter(|file| file.extension().is_some_and(|kind| kind == "deb")) {
        process::run(Command::new("dpkg").arg("-x").args([archive, &partial]))?;
    }
    // Since Debian 13 the modules are under /usr.
    if !partial.join("lib").exists() {
        io(std::os::unix::fs::symlink("usr/lib", partial.join("lib")))?;
    }
    let version = unpacked_version(&partial).ok_or_else(|| format!("{source} has no modules"))?;
    process::run(Command::new("/sbin/depmod").arg("-b").arg(&partial).arg(&version))?;
    io(fs::rename(partial, folder))?;
    Ok(version)
}

fn unpacked_version(folder: &Path) -> Option<String> {
    fs::read_dir(folder.join("lib/modules")).ok()?.next()?.ok()?.file_name().into_string().ok()
}

/// Newer packages keep the image beside the modules, and copy it to /boot when they are installed.
fn image(kernel: &Path, version: &str) -> PathBuf {
    let in_boot = kernel.join(format!("boot/vmlinuz-{version}"));
    if in_boot.exists() { in_boot } else { kernel.join(format!("lib/modules/{version}/vmlinuz")) }
}

/// Downloads the kernel that a metapackage stands for.
fn download(metapackage: &str, folder: &Path) -> Result {
    process::run(as_root("apt-get").args(["update", "-qq"]))?;
    let depends = output("apt-cache", &["depends", metapackage]).unwrap_or_default();
    let package = depends
        .split_whitespace()
        .skip(1)
        .find(|word| word.starts_with("linux-image-"))
        .ok_or_else(|| format!("apt has no {metapackage}"))?;
    eprintln!("Downloading {package} with apt, into {}, for the QEMU guest", folder.display());
    process::run(Command::new("apt-get").args(["download", "-qq", package]).current_dir(folder))
}

fn initramfs(folder: &Path, version: &str, command: &str) -> Result<PathBuf> {
    let (root, kernel) = (folder.join("initramfs"), folder.join("kernel"));
    let _ = fs::remove_dir_all(&root);
    ["bin", "modules", "host"]
        .iter()
        .try_for_each(|name| io(fs::create_dir_all(root.join(name))))?;
    io(fs::copy("/bin/busybox", root.join("bin/busybox")))?;
    // A copy, for its executable mode.
    io(fs::copy("/bin/busybox", root.join("init")))?;
    io(fs::write(root.join("init"), INIT))?;
    io(fs::write(root.join("command"), command))?;

    let options = [
        "--all",
        "--show-depends",
        "--dirname",
        &kernel.to_string_lossy(),
        "--set-version",
        version,
    ];
    let plan_for = |names: &str| {
        output("/sbin/modprobe", &[&options[..], &names.split(' ').collect::<Vec<_>>()].concat())
    };
    let crypto: Vec<_> = CRYPTO_MODULES.split(' ').filter_map(plan_for).collect();
    let plan = crypto.join("\n") + "\n" + &plan_for(MODULES).ok_or("the kernel lacks a module")?;
    let mut modules = Vec::new();
    for module in plan.lines().filter_map(|line| line.strip_prefix("insmod ")).map(str::trim) {
        if !modules.contains(&module) {
            // busybox's insmod unpacks a module that is compressed.
            io(fs::copy(module, root.join(format!("modules/{:02}.ko", modules.len()))))?;
            modules.push(module);
        }
    }
    process::run(
        Command::new("sh")
            .args(["-c", "busybox find . | busybox cpio -o -H newc > ../initramfs.cpio"])
            .current_dir(&root),
    )?;
    Ok(folder.join("initramfs.cpio"))
}

/// Fails unless the program succeeds there, and skips nothing.
pub fn run(folder: &Path, program: &str, arguments: &[String]) -> Result {
    let source = std::env::var(KERNEL_VARIABLE).unwrap_or_else(|_| OLDEST_KERNEL.into());
    let folder = &folder.join(Path::new(&source).file_name().unwrap_or_default());
    let version = kernel(&source, &folder.join("kernel"))?;
    let words = [program].into_iter().chain(arguments.iter().map(String::as_str));
    let command: Vec<_> = words.map(|word| format!("'{}'", word.replace('\'', r"'\''"))).collect();
    let mut qemu = Command::new("timeout");
    qemu.args([
        "--foreground",
        TIME_LIMIT,
        "qemu-system-x86_64",
        "-accel",
        "tcg",
        "-cpu",
        "max",
        "-smp",
        "2",
        "-m",
        "2G",
    ])
    .args([
        "-nic",
        "none",
        "-display",
        "none",
        "-monitor",
        "none",
        "-serial",
        "stdio",
        "-no-reboot",
    ])
    .args([
        "-virtfs",
        "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
    ])
    .args([
        "-append",
        "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off TERM=dumb forces.guest=1",
    ])
    .arg("-kernel")
    .arg(image(&folder.join("kernel"), &version))
    .arg("-initrd")
    .arg(initramfs(folder, &version, &command.join(" "))?);
    for card in 0..4 {
        qemu.args([
            "-netdev",
            &format!("hubport,id=card{card},hubid={}", card / 2),
            "-device",
            &format!("virtio-net-pci,netdev=card{card},romfile="),
        ]);
    }
    let mut child = io(qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn())?;
    let (mut passed, mut skipped) = (false, false);
    for line in child
        .stdout
        .take()
        .into_iter()
        .flat_map(|console| BufReader::new(console).split(b'\n'))
        .map_while(std::io::Result::ok)
    {
        let line = String::from_utf8_lossy(&line);
        println!("{}", line.trim_end());
        passed |= line.trim() == PASSED;
        skipped |= line.contains("SKIPPED");
    }
    io(child.wait())?;
    if passed && !skipped {
        Ok(())
    } else {
        Err("the tests in the guest failed, or were skipped".into())
    }
}
