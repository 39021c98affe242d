//! The `forces` command in a testbed.

use std::process::Command;

use anyhow::{Result, ensure};
use forces_daemon::Client;
use forces_testbed::{End, Namespace, Process, Testbed};

pub const FE: &str = "id = 2\n[[port]]\ninterface = 'p1'\n[[port]]\ninterface = 'p2'\n[[ce]]\nid = 0x40000001\naddress = '127.0.0.1'\ntransport = 'tcp'\n";
const CE: &str = "id = 0x40000001\nlisten = '127.0.0.1'\ntransport = 'tcp'\nsocket = 'socket'\nstate_dir = 'state'\n[[fe]]\nid = 2\nmirror = true\nfailover = 'continue'\n";

pub struct Site {
    pub testbed: Testbed,
    pub folder: tempfile::TempDir,
}

impl Site {
    pub fn new() -> Result<Self> {
        Ok(Self { testbed: Testbed::new(&[0, 1])?, folder: tempfile::tempdir()? })
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> Result<String> {
        let path = self.folder.path().join(name);
        Ok(std::fs::write(&path, text).map(|()| path.display().to_string())?)
    }

    pub fn spawn(
        &self,
        namespace: &Namespace,
        name: &str,
        command: &mut Command,
    ) -> Result<Process> {
        Process::start(
            namespace,
            command.current_dir(&self.folder),
            &self.folder.path().join(format!("{name}.log")),
        )
    }

    /// Runs `forces fe` or `forces ce`, which is built beside this program.
    pub fn start(&self, element: &str, text: &str) -> Result<Process> {
        let mut command = Command::new(std::env::current_exe()?.with_file_name("forces"));
        self.spawn(
            &self.testbed.router,
            element,
            command.arg(element).arg(self.write(&format!("{element}.toml"), text)?),
        )
    }

    pub fn client(&self) -> Client {
        Client(self.folder.path().join("socket"))
    }

    pub fn await_ready(&self) -> Result<()> {
        forces_testbed::eventually(|| {
            let statuses = self.client().statuses()?;
            ensure!(statuses[0].role == forces_daemon::Role::Ready, "{statuses:?}");
            Ok(())
        })
    }

    /// A CE and an FE, with the testbed's addresses on their mirror.
    pub fn mirrored(&self) -> Result<[Process; 2]> {
        let both = [self.start("ce", CE)?, self.start("fe", FE)?];
        self.await_ready()?;
        for (port, subnet) in [1, 2]
            .into_iter()
            .flat_map(|port| End::router(port).subnets().map(|subnet| (port, subnet)))
        {
            self.testbed.router.ip(&format!("address add {subnet} dev fe2p{port}"))?;
        }
        Ok(both)
    }

    /// One of the FE's metrics, by its name and labels.
    pub fn metrics<const N: usize>(&self, names: [&str; N]) -> Result<[f64; N]> {
        let (mut stream, mut page) = (
            self.testbed.router.with(|| Ok(std::net::TcpStream::connect("127.0.0.1:9670")?))?,
            String::new(),
        );
        std::io::Write::write_all(&mut stream, b"GET /metrics HTTP/1.1\r\n\r\n")?;
        std::io::Read::read_to_string(&mut stream, &mut page)?;
        let values = names
            .map(|name| page.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()));
        ensure!(values.iter().all(Option::is_some), "the FE lacks one of {names:?}");
        Ok(values.map(Option::unwrap_or_default))
    }
}
