//! The `forces` command in a testbed.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use forces_daemon::Client;
use forces_testbed::{End, Namespace, Process, Testbed};

/// The file of an FE on both ports.
pub const FE: &str = "\
id = 2
[[port]]
interface = 'p1'
[[port]]
interface = 'p2'
[[ce]]
id = 0x40000001
address = '127.0.0.1'
transport = 'tcp'
";

/// The file of a CE that mirrors that FE.
const CE: &str = "\
id = 0x40000001
listen = '127.0.0.1'
transport = 'tcp'
socket = 'socket'
state_dir = 'state'
[[fe]]
id = 2
mirror = true
failover = 'continue'
";

/// The FE's metrics, in the router's namespace.
const METRICS_ADDRESS: &str = "127.0.0.1:9670";

/// A testbed, and a folder for the files and logs of the programs that run in it.
pub struct Site {
    pub testbed: Testbed,
    pub folder: tempfile::TempDir,
}

impl Site {
    pub fn new() -> Result<Self> {
        Ok(Self { testbed: Testbed::new(&[0, 1])?, folder: tempfile::tempdir()? })
    }

    /// Writes a file in the folder, and returns its path.
    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> Result<String> {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text)?;
        Ok(path.display().to_string())
    }

    /// Starts a program in the folder, with its output in `NAME.log`.
    pub fn spawn(
        &self,
        namespace: &Namespace,
        name: &str,
        command: &mut Command,
    ) -> Result<Process> {
        let log = self.folder.path().join(format!("{name}.log"));
        Process::start(namespace, command.current_dir(&self.folder), &log)
    }

    /// Runs `forces fe` or `forces ce`, which is built beside this program.
    pub fn start(&self, element: &str, text: &str) -> Result<Process> {
        let mut command = Command::new(std::env::current_exe()?.with_file_name("forces"));
        let file = self.write(&format!("{element}.toml"), text)?;
        self.spawn(&self.testbed.router, element, command.arg(element).arg(file))
    }

    pub fn client(&self) -> Client {
        Client(self.folder.path().join("socket"))
    }

    pub fn await_ready(&self) -> Result<()> {
        forces_testbed::eventually(|| {
            let statuses = self.client().statuses()?;
            ensure!(statuses[0].role.is_configured(), "{statuses:?}");
            Ok(())
        })
    }

    /// A CE and an FE, with the testbed's addresses on their mirror.
    pub fn mirrored(&self) -> Result<[Process; 2]> {
        let both = [self.start("ce", CE)?, self.start("fe", FE)?];
        self.await_ready()?;
        for port in [1, 2] {
            for subnet in End::router(port).subnets() {
                self.testbed.router.ip(&format!("address add {subnet} dev fe2p{port}"))?;
            }
        }
        Ok(both)
    }

    /// Some of the FE's metrics from one scrape, each by its name and labels.
    pub fn metrics<const N: usize>(&self, names: [&str; N]) -> Result<[f64; N]> {
        let mut stream = self.testbed.router.with(|| Ok(TcpStream::connect(METRICS_ADDRESS)?))?;
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n")?;
        let mut page = String::new();
        stream.read_to_string(&mut page)?;

        let mut values = [0.0; N];
        for (value, name) in values.iter_mut().zip(names) {
            let found = page.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok());
            *value = found.with_context(|| format!("the FE lacks one of {names:?}"))?;
        }
        Ok(values)
    }
}
