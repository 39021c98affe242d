//! The CE's end of the TCP transport, on an address of loopback that nothing else uses.

use std::io::Write;
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use forces_tml::{Channel, Listener};

#[test]
fn channels_are_gathered_in_any_order() {
    let [_, a, b, c] = std::process::id().to_be_bytes();
    let address = Ipv4Addr::new(127, a | 0x80, b, c);
    let mut listener = Listener::tcp(address.into()).unwrap();
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let deadline = Some(Instant::now() + Duration::from_secs(20));
        let mut streams = order.map(|index: usize| {
            assert!(listener.accept().unwrap().is_none());
            let stream = TcpStream::connect((address, Channel::ALL[index].port())).unwrap();
            forces_tml::wait(&listener.fds(), deadline).unwrap();
            (index, stream)
        });
        let mut link = listener.accept().unwrap().unwrap();
        for (index, stream) in &mut streams {
            // Association Setup at priority 7, an event at 3, or a heartbeat at 1.
            let (kind, priority) = [(0x01, 7), (0x05, 3), (0x0f, 1)][*index];
            let message = [&[0x10, kind, 0, 6][..], &[0; 16], &[priority << 3, 0, 0, 0]].concat();
            stream.write_all(&message).unwrap();
            let channel = &Channel::ALL[*index..=*index];
            let received = (0..2).find_map(|_| {
                link.wait(channel, [], deadline).and_then(|_| link.receive(channel)).unwrap()
            });
            assert_eq!(received.unwrap(), message);
        }
    }
}
