//! A testbed, a folder, and `forces` processes in both.

use std::path::PathBuf;
use std::process::{Command, Output};

use anyhow::{Result, ensure};
use forces_testbed::{End, Process, Testbed, eventually};
use serde_json::Value as Json;

use crate::forces;
use crate::turn::Turn;

/// Starts in a moment.
pub const SMALL: &str = "[capacity]\nipv4_prefixes = 20000\nipv6_prefixes = 1000\nnext_hops = 1000\nrules = 100\necmp_groups = 200\n";

/// The line of an `[[fe]]` by which the FE forwards, and a holder keeps the devices, without a CE.
pub const CONTINUE: &str = "failover = 'continue'";

pub struct Lab {
    pub testbed: Testbed,
    folder: tempfile::TempDir,
    _turn: Turn,
}

/// The `[[port]]` tables of these ports, with the testbed's addresses.
pub fn ports(ports: &[u8]) -> String {
    let table = |port: &u8| {
        let [v4, v6] = End::router(*port).subnets();
        format!("[[port]]\ninterface = 'p{port}'\naddresses = ['{v4}', '{v6}']\n")
    };
    ports.iter().map(table).collect()
}

/// The same, with their hosts as static neighbours.
pub fn static_router(numbers: &[u8]) -> String {
    let hosts = numbers.iter().map(|port| End::host(*port));
    let tables = hosts.flat_map(|host| {
        host.addresses().map(|address| {
            format!("[[neighbour]]\naddress = '{address}'\nmac = '{}'\n", host.mac())
        })
    });
    ports(numbers) + &tables.collect::<String>()
}

/// CE `n` is 0x4000000n at 127.0.0.n, and its socket is `cen`. `forces run` has that of the first.
pub fn ce_file(n: u8, rest: &str) -> String {
    format!(
        "id = 0x4000000{n}\nlisten = '127.0.0.{n}'\ntransport = 'tcp'\nsocket = 'ce{n}'\nstate_dir = 'state'\n{rest}\n"
    )
}

pub fn fe_file(id: u32, ports: &[u8], ces: &[u8]) -> String {
    let ports: String =
        ports.iter().map(|port| format!("[[port]]\ninterface = 'p{port}'\n")).collect();
    let ces: String = ces
        .iter()
        .map(|n| format!("[[ce]]\nid = 0x4000000{n}\naddress = '127.0.0.{n}'\ntransport = 'tcp'\n"))
        .collect();
    format!("id = {id}\n{ports}{ces}{SMALL}")
}

impl Lab {
    pub fn new(hosts: &[usize]) -> Self {
        Self::with(Testbed::new(hosts).unwrap())
    }

    pub fn with(testbed: Testbed) -> Self {
        Self { testbed, folder: tempfile::tempdir().unwrap(), _turn: Turn::shared() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = forces();
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.folder)
            .env("FORCES_SOCKET", self.path("ce1"));
        command
    }

    /// Starts `forces ARGUMENTS` in the router's namespace.
    pub fn spawn(&self, arguments: &str) -> Process {
        let log = self.path(&format!("{} {}.log", arguments.replace('/', "_"), fastrand::u32(..)));
        Process::start(&self.testbed.router, &mut self.command(arguments), &log).unwrap()
    }

    /// Starts `forces run`, `ce` or `fe` on a file with this text.
    pub fn start(&self, command: &str, text: &str) -> Process {
        let name = format!("{}.toml", fastrand::u32(..));
        self.write(&name, text);
        self.spawn(&format!("{command} {name}"))
    }

    /// `forces run`, once it forwards.
    pub fn router(&self, text: &str) -> Process {
        let router = self.start("run", text);
        router.said("forwarding: committed").unwrap();
        router
    }

    /// A CE and an FE on two ports, with the testbed's addresses on its mirror.
    pub fn mirrored(&self, fe: &str) -> [Process; 2] {
        self.mirrored_with("", fe)
    }

    /// A CE that mirrors FE 2. `keys` are further lines of its `[[fe]]`.
    pub fn mirroring_ce(&self, keys: &str) -> Process {
        self.start("ce", &ce_file(1, &format!("[[fe]]\nid = 2\nmirror = true\n{keys}")))
    }

    /// What [`Lab::mirrored`] starts, with further lines in the CE's `[[fe]]`.
    pub fn mirrored_with(&self, keys: &str, fe: &str) -> [Process; 2] {
        let both = [self.mirroring_ce(keys), self.start("fe", fe)];
        self.ok("wait");
        for port in [1, 2] {
            End::router(port)
                .subnets()
                .iter()
                .for_each(|subnet| self.ip(&format!("address add {subnet} dev fe2p{port}")));
        }
        both
    }

    pub fn output(&self, arguments: &str) -> Output {
        self.testbed.router.with(|| Ok(self.command(arguments).output()?)).unwrap()
    }

    pub fn attempt(&self, arguments: &str) -> Result<String> {
        let output = self.output(arguments);
        ensure!(output.status.success(), "forces {arguments}: {output:?}");
        Ok(String::from_utf8(output.stdout)?)
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        self.attempt(arguments).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Json {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32, message: &str) {
        let output = self.output(arguments);
        assert!(
            output.status.code() == Some(status)
                && String::from_utf8_lossy(&output.stderr).contains(message),
            "{arguments}: {output:?}"
        );
    }

    /// Waits until the command prints `text`.
    #[track_caller]
    pub fn shows(&self, arguments: &str, text: &str) {
        let shown = eventually(|| {
            let output = self.attempt(arguments)?;
            ensure!(output.contains(text), "forces {arguments} lacks {text:?}:\n{output}");
            Ok(())
        });
        shown.unwrap();
    }

    /// Runs `ip` in the router's namespace.
    #[track_caller]
    pub fn ip(&self, arguments: &str) {
        self.testbed.router.ip(arguments).unwrap();
    }

    /// Runs `ip` once for many commands.
    #[track_caller]
    pub fn ip_batch(&self, commands: impl IntoIterator<Item = String>) {
        let lines: String = commands.into_iter().map(|command| command + "\n").collect();
        self.write("batch", &lines);
        self.ip(&format!("-batch {}", self.path("batch").display()));
    }

    /// Sets a value under `/proc/sys/net` in the router's namespace.
    #[track_caller]
    pub fn sysctl(&self, name: &str, value: &str) {
        self.testbed.router.sysctl(name, value).unwrap();
    }

    /// Waits until `show fes` gives the only FE this state, and returns that FE's row.
    #[track_caller]
    pub fn reaches_state(&self, state: &str) -> Json {
        let row = eventually(|| {
            let row = self.json("show fes")[0].take();
            ensure!(row["state"] == state, "the state is not {state}: {row}");
            Ok(row)
        });
        row.unwrap()
    }

    /// Sends TCP from host 1 to an address of host 2, and checks that it crossed in XDP.
    #[track_caller]
    pub fn crosses_in_xdp(&self, address: std::net::IpAddr) {
        let source = End::host(1).addresses()[usize::from(address.is_ipv6())];
        eventually(|| forces_testbed::traffic::ping(self.testbed.host(1), address)).unwrap();
        self.shows(&format!("trace p1 {source} {address}"), "EtherMACOut.2");
        self.shows(&format!("trace p2 {address} {source}"), "EtherMACOut.1");
        let counts = || {
            ["EtherMACOut.2/MACOutStats/NumPacketsTransmitted", "RedirectIn/NumPacketsReceived"]
                .map(|path| self.json(&format!("get {path}")).as_u64().unwrap())
        };
        let before = counts();
        forces_testbed::traffic::tcp(self.testbed.host(1), self.testbed.host(2), address, 4 << 20)
            .unwrap();
        let after = counts();
        assert!(after[0] - before[0] > 2500 && after[1] - before[1] < 250, "{before:?} {after:?}");
    }
}
