//! The FE Protocol Object (RFC 5810 section 7.3.1, RFC 7121, RFC 7391 appendix A).

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Settings of the protocol itself.
    FEPO = 2, "1.2" {
        /// The protocol version in use.
        1 ReadOnly CurrentRunningVersion: u8,
        /// The FE's ID.
        2 ReadOnly FEID: u32,
        /// Multicast IDs that the FE also answers to.
        3 ReadWrite MulticastFEIDs: Table<u32>,
        /// Whether the FE expects heartbeats.
        4 ReadWrite CEHBPolicy: CeHeartbeatPolicy,
        /// Milliseconds of silence after which the CE counts as lost.
        5 ReadWrite CEHDI: u32,
        /// Whether the FE sends heartbeats of its own accord.
        6 ReadWrite FEHBPolicy: FeHeartbeatPolicy,
        /// Milliseconds between those heartbeats.
        7 ReadWrite FEHI: u32,
        /// The master CE.
        8 ReadWrite CEID: u32,
        /// The other CEs.
        9 ReadWrite BackupCEs: Table<u32>,
        /// What the FE does when it loses its CE.
        10 ReadWrite CEFailoverPolicy: FailoverPolicy,
        /// Milliseconds for which an FE may forward without a CE.
        11 ReadWrite CEFTI: u32,
        /// What the FE keeps when it restarts.
        12 ReadWrite FERestartPolicy: RestartPolicy,
        /// The previous master CE.
        13 ReadWrite LastCEID: u32,
        /// How the FE uses its backup CEs.
        14 ReadWrite HAMode: HaMode,
        /// Every CE, with its status and traffic.
        15 ReadOnly AllCEs: Table<CeRow>,
        /// Which form results take.
        16 ReadWrite EResultAdmin: ResultForm = ResultForm::Plain,
        /// The protocol versions that the FE speaks.
        30 Capability SupportableVersions: Table<u8>,
        /// The FE's high-availability features.
        31 Capability HACapabilities: Table<HaCapability>,
        /// The forms that its results can take.
        32 Capability EResultCapab: Table<ResultForm>,
        events 61 {
            /// The FE has lost its master.
            1 PrimaryCEDown: Changed LastCEID: u32,
            /// The FE has a new master.
            2 PrimaryCEChanged: Changed CEID: u32,
        }
    }
}

impl Managed for FEPO {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::MulticastFEIDs, Owner::Operator),
            Setting::value(Self::CEHBPolicy, Owner::Operator, CeHeartbeatPolicy::Sends),
            Setting::value(Self::CEHDI, Owner::Ce, 30_000),
            Setting::value(Self::FEHBPolicy, Owner::Operator, FeHeartbeatPolicy::Answers),
            Setting::value(Self::FEHI, Owner::Operator, 500),
            Setting::transient(Self::CEID),
            Setting::transient(Self::BackupCEs),
            Setting::value(Self::CEFailoverPolicy, Owner::Operator, FailoverPolicy::Stop),
            Setting::value(Self::CEFTI, Owner::Operator, 300_000),
            Setting::transient(Self::FERestartPolicy),
            Setting::transient(Self::LastCEID),
            Setting::value(Self::HAMode, Owner::Operator, HaMode::NoHA),
            Setting::transient(Self::EResultAdmin),
        ]
    }
}

crate::lfb_struct! {
    /// A CE as the FE sees it.
    #[derive(Copy)]
    CeRow = "AllCEType" {
        /// Its ID.
        1 "CEID" id: u32,
        /// Messages exchanged with it.
        2 "Statistics" statistics: CeStatistics,
        /// How far the FE has got with it.
        3 "CEStatus" status: CeStatus,
    }

    /// Messages exchanged with one CE.
    #[derive(Copy, Default)]
    CeStatistics = "StatisticsType" {
        /// Messages received.
        1 "RecvPackets" received: u64,
        /// Those that were malformed or misaddressed.
        2 "RecvErrPackets" received_errors: u64,
        /// Bytes received.
        3 "RecvBytes" received_bytes: u64,
        /// Bytes of the bad messages.
        4 "RecvErrBytes" received_error_bytes: u64,
        /// Messages sent.
        5 "TxmitPackets" sent: u64,
        /// Messages dropped because the CE was not reading.
        6 "TxmitErrPackets" send_errors: u64,
        /// Bytes sent.
        7 "TxmitBytes" sent_bytes: u64,
        /// Bytes of the dropped messages.
        8 "TxmitErrBytes" send_error_bytes: u64,
    }
}

crate::lfb_enum! {
    /// Whether the CE sends heartbeats.
    CeHeartbeatPolicy: u8 = "CEHBPolicyValues" {
        /// It does when idle, and the FE checks.
        Sends = 0 as "CEHBPolicy0",
        /// It does not.
        Silent = 1 as "CEHBPolicy1",
    }

    /// Whether the FE sends heartbeats.
    FeHeartbeatPolicy: u8 = "FEHBPolicyValues" {
        /// Only when asked.
        Answers = 0 as "FEHBPolicy0",
        /// Also when idle.
        Sends = 1 as "FEHBPolicy1",
    }

    /// What an FE does without a CE.
    FailoverPolicy: u8 = "CEFailoverPolicyValues" {
        /// Stop forwarding.
        Stop = 0 as "CEFailoverPolicy0",
        /// Forward until CEFTI has passed.
        Continue = 1 as "CEFailoverPolicy1",
    }

    /// What an FE keeps over a restart.
    RestartPolicy: u8 = "FERestartPolicyValues" {
        /// Nothing.
        FromScratch = 0 as "FERestartPolicy0",
    }

    /// How an FE uses backup CEs.
    HaMode: u8 = "HAModeValues" {
        /// Not in any agreed way.
        NoHA = 0,
        /// It associates with one after losing the master.
        ColdStandby = 1,
        /// It stays associated with all.
        HotStandby = 2,
    }

    /// A high-availability feature.
    HaCapability: u8 = "FEHACapab" {
        /// Forwarding without a CE.
        GracefulRestart = 0 as "GracefullRestart",
        /// Backup CEs.
        HA = 1,
    }

    /// How far an FE has got with a CE.
    CeStatus: u8 = "CEStatusType" {
        /// It has not tried to connect.
        Disconnected = 0,
        /// The transport is up.
        Connected = 1,
        /// They are associated.
        Associated = 2,
        /// The CE is the master.
        IsMaster = 3,
        /// They were associated.
        LostConnection = 4,
        /// Connecting failed.
        Unreachable = 5,
    }

    /// The TLV in which results are sent.
    ResultForm: u8 = "ExtendedResultType" {
        /// RESULT.
        Plain = 1 as "EResultNotSupported",
        /// EXTENDEDRESULT, with a cause.
        Extended = 2 as "EResultSupported",
    }
}
