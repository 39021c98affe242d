//! GenericScheduler (RFC 6956 section 5.5.2).

use super::setting::{Managed, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Serves the queues of packets for the CE, one for each class of redirect.
    GenericScheduler = 17, "1.0" ["PktsIn[]"] -> ["PktsOut"] {
        /// The order in which queues are served.
        1 ReadWrite SchedulingDiscipline: Discipline = Discipline::RoundRobin,
        /// What waits in each queue.
        2 ReadOnly [optional] QueueStats: Table<QueueDepth>,
        /// The most bytes in one queue.
        30 Capability QueueLenLimit: u32,
    }
}

impl Managed for GenericScheduler {
    fn settings() -> Vec<Setting> {
        vec![Setting::transient(Self::SchedulingDiscipline)]
    }
}

crate::lfb_struct! {
    /// What waits in a queue.
    #[derive(Copy, Default)]
    QueueDepth = "QueueStatsType" {
        /// The queue.
        1 "QueueID" queue: u32,
        /// Packets.
        2 "QueueDepthInPackets" packets: u32,
        /// Bytes.
        3 "QueueDepthInBytes" bytes: u32,
    }
}

crate::lfb_enum! {
    /// An order of serving queues.
    Discipline: u32 = "SchdDisciplineType" {
        /// One packet from each in turn.
        RoundRobin = 1 as "RR",
    }
}
