//! Stands between an FE and its CE, and does harm at one step of a transaction.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use forces_proto::Code;
use forces_proto::wire::{
    Body, Data, Header, LfbSelect, Message, MessageType, OpKind, Outcome, PathData, Phase,
};
use forces_testbed::Namespace;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Prepare,
    Prepared,
    Commit,
    Committed,
    Complete,
}

#[derive(Clone, Copy, Debug)]
pub enum Harm {
    /// This process dies, and the message is lost.
    Kill(u32),
    /// The CE is told that the FE has refused.
    Refuse,
    /// The message is lost.
    Swallow,
}

type Plan = Arc<Mutex<Option<(Step, Harm)>>>;

/// Takes connections at 127.0.0.9 to the CE at 127.0.0.1.
pub struct Relay {
    plan: Plan,
    stop: Arc<AtomicBool>,
}

fn step(message: &Message) -> Option<Step> {
    let has = |kind| {
        message
            .body
            .selects
            .iter()
            .flat_map(|select| &select.operations)
            .any(|operation| operation.kind == kind)
    };
    Some(match (message.header.kind, message.header.phase?) {
        _ if has(OpKind::TRCOMP) => Step::Complete,
        (MessageType::CONFIG, Phase::Start) => Step::Prepare,
        (MessageType::CONFIG_RESPONSE, Phase::Start) => Step::Prepared,
        (MessageType::CONFIG, Phase::End) => Step::Commit,
        (MessageType::CONFIG_RESPONSE, Phase::End) => Step::Committed,
        _ => return None,
    })
}

fn refusal(mut header: Header) -> Vec<u8> {
    if header.kind == MessageType::CONFIG {
        header = header.response(MessageType::CONFIG_RESPONSE, header.destination);
    }
    let path = PathData::new(
        &[],
        Data::Result(Outcome::new(Err(Code::INTERNAL_ERROR.because("no")), true)),
    );
    let selects = vec![LfbSelect::new(forces_proto::Lfb::FEPO, OpKind::SET_RESPONSE, vec![path])];
    Message { header, body: Body { selects, ..Body::default() } }.encode().unwrap().into()
}

fn carry(
    mut from: &TcpStream,
    mut to: &TcpStream,
    mut ce: &TcpStream,
    plan: &Plan,
) -> std::io::Result<()> {
    loop {
        let mut frame = vec![0; 4];
        from.read_exact(&mut frame)?;
        frame.resize(Header::claimed_length(&frame).unwrap(), 0);
        from.read_exact(&mut frame[4..])?;
        let message = Message::decode(&frame.clone().into()).unwrap();
        let harm = plan.lock().unwrap().take_if(|(at, _)| Some(*at) == step(&message));
        match harm.map(|(_, harm)| harm) {
            None => to.write_all(&frame)?,
            Some(Harm::Kill(process)) => kill(Pid::from_raw(process as i32), Signal::SIGKILL)?,
            Some(Harm::Refuse) => ce.write_all(&refusal(message.header))?,
            Some(Harm::Swallow) => {}
        }
    }
}

impl Relay {
    pub fn start(namespace: &Namespace) -> Self {
        let relay = Self { plan: Plan::default(), stop: Arc::default() };
        let (plan, stop) = (relay.plan.clone(), relay.stop.clone());
        let listeners = [6706, 6705, 6704].map(|port| {
            namespace.with(|| Ok((port, TcpListener::bind(("127.0.0.9", port))?))).unwrap()
        });
        namespace.spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                thread::sleep(std::time::Duration::from_millis(2));
                for (port, listener) in &listeners {
                    listener.set_nonblocking(true)?;
                    let Ok((fe, _)) = listener.accept() else { continue };
                    let Ok(ce) = TcpStream::connect(("127.0.0.1", *port)) else { continue };
                    let ends = Arc::new([fe, ce]);
                    for from in [0, 1] {
                        let (ends, plan) = (ends.clone(), plan.clone());
                        ends[from].set_nodelay(true)?;
                        thread::spawn(move || {
                            let _ = carry(&ends[from], &ends[1 - from], &ends[1], &plan);
                            ends.iter().for_each(|end| _ = end.shutdown(Shutdown::Both));
                        });
                    }
                }
            }
            Ok(())
        });
        relay
    }

    pub fn arm(&self, step: Step, harm: Harm) {
        *self.plan.lock().unwrap() = Some((step, harm));
    }

    pub fn is_armed(&self) -> bool {
        self.plan.lock().unwrap().is_some()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}
