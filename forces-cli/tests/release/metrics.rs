//! The names, types and labels of the metrics.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::facts::{Facts, assert_kept};
use crate::site;

#[test]
#[ignore = "needs root"]
fn every_series_is_still_served() {
    let lab = site::lab();
    let router = lab.spawn("run router.toml");
    router.said("forwarding: committed").unwrap();
    let mut stream = lab.testbed.router.with(|| Ok(TcpStream::connect("127.0.0.1:9671")?)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    let mut page = String::new();
    stream.read_to_string(&mut page).unwrap();

    let mut facts = Facts::new();
    for line in page.lines() {
        // The values of the capacities show that the keys of [capacity] have kept their meaning.
        if line.starts_with("# TYPE") || line.starts_with("forces_table_capacity") {
            facts.insert(line.into());
        } else if line.starts_with("forces_") {
            let (series, _value) = line.rsplit_once(' ').unwrap();
            facts.insert(series.into());
        }
    }
    assert_kept("metrics.txt", &facts);
}
