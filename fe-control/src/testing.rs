//! An FE for unit tests. It has no ports to attach to and no links, and takes decoded messages.

use std::time::Instant;

use fe_dataplane::{Capacity, Dataplane};
use forces_proto::fe::{Components, Query, Store, Transactions};
use forces_proto::lfb::{CeRow, CeStatistics, CeStatus};
use forces_proto::model::{Codec, Component, Table};
use forces_proto::wire::{Data, Header, LfbSelect, Message, MessageType, OpKind, PathData};
use forces_proto::{Code, Id, Lfb};

use crate::engine::Engine;
use crate::facts::CeList;
use crate::lfbs;
use crate::state::State;

pub const FE_ID: Id = Id(7);
pub const CE_IDS: [Id; 3] = [Id(0x4000_0001), Id(0x4000_0002), Id(0x4000_0003)];
pub const PORTS: u32 = 2;

/// An enabled FE with the ports p1 and p2. Its master is the second of [`CE_IDS`]. The first was
/// the master before, and the third is a hot standby.
pub struct TestFe {
    pub engine: Engine,
    pub capacity: Capacity,
    pub components: Components<State>,
    transactions: Transactions<State>,
}

impl TestFe {
    pub fn new() -> Self {
        let mut capacity = Capacity::default();
        capacity.ipv4_prefixes = 200;
        capacity.ipv6_prefixes = 100;
        capacity.next_hops = 50;
        capacity.rules = 30;
        capacity.meters = 20;
        capacity.ecmp_groups = 10;

        let interfaces: Vec<_> = (1..=PORTS).map(|port| format!("p{port}")).collect();
        let (dataplane, config) = Dataplane::in_memory(&interfaces, &capacity).unwrap();
        let mut engine = Engine::new(FE_ID, dataplane, config).unwrap();
        engine.reset_and_enable();

        let statuses = [CeStatus::LostConnection, CeStatus::IsMaster, CeStatus::Associated];
        let mut rows = Vec::new();
        for (id, status) in CE_IDS.into_iter().zip(statuses) {
            rows.push(CeRow { id: id.0, statistics: CeStatistics::default(), status });
        }
        engine.facts().ces.replace(CeList { rows, master: Some(1), last_master: Some(0) });

        let components = lfbs::bind(PORTS);
        Self { engine, capacity, components, transactions: Transactions::default() }
    }

    pub fn get<T: Codec>(&self, component: Component<T>) -> T {
        match self.query(component.lfb, &[component.id]).unwrap() {
            Data::Full(bytes) => T::from_bytes(&bytes).unwrap(),
            other => panic!("expected FULLDATA: {other:?}"),
        }
    }

    pub fn set<T: Codec>(&mut self, component: Component<T>, value: &T) -> Result<(), Code> {
        let data = Data::Full(value.to_bytes().unwrap());
        self.configure(component.lfb, OpKind::SET, PathData::new(&[component.id], data))
    }

    pub fn set_row<T: Codec>(
        &mut self,
        table: Component<Table<T>>,
        index: u32,
        row: &T,
    ) -> Result<(), Code> {
        let data = Data::Full(row.to_bytes().unwrap());
        self.configure(table.lfb, OpKind::SET, PathData::new(&[table.id, index], data))
    }

    /// Empties a table, or resets a counter.
    pub fn clear<T>(&mut self, component: Component<T>) -> Result<(), Code> {
        self.configure(component.lfb, OpKind::DEL, PathData::new(&[component.id], Data::None))
    }

    /// The answer to a GET of one path.
    pub fn query(&self, lfb: Lfb, ids: &[u32]) -> Result<Data, Code> {
        let header = Header::new(MessageType::QUERY, CE_IDS[1], FE_ID);
        let selects = vec![LfbSelect::new(lfb, OpKind::GET, vec![PathData::new(ids, Data::None)])];
        let state = self.engine.committed().clone();

        let mut query = Query::new(state, FE_ID, (&header, selects), false);
        let frame = query.poll_transmit(&self.components).unwrap();
        only_answer(&Message::decode(&frame).unwrap().body.selects)
    }

    /// The result of a stand-alone Config with one operation.
    pub fn configure(&mut self, lfb: Lfb, kind: OpKind, path: PathData) -> Result<(), Code> {
        let header = Header::new(MessageType::CONFIG, CE_IDS[1], FE_ID);
        let selects = vec![LfbSelect::new(lfb, kind, vec![path])];

        let response = self.transactions.handle_config(
            &mut self.engine,
            &self.components,
            (&header, selects),
            false,
            Instant::now(),
        );
        only_answer(&response.unwrap())?;
        Ok(())
    }
}

fn only_answer(selects: &[LfbSelect]) -> Result<Data, Code> {
    let paths = &selects[0].operations[0].paths;
    assert_eq!(paths.len(), 1);
    match &paths[0].data {
        Data::Result(outcome) if outcome.code != Code::SUCCESS => Err(outcome.code),
        data => Ok(data.clone()),
    }
}
