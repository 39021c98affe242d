//! The daemon's settings.

use std::path::PathBuf;
use std::time::Duration;

use forces_ce::Heartbeats;
use forces_image::Image;
use forces_mirror::MirrorOptions;
use forces_proto::Id;
use forces_proto::lfb::HaMode;

/// The settings of a daemon.
#[derive(Debug)]
pub struct Options {
    /// The CE's ID.
    pub id: Id,
    /// The CE's timers.
    pub heartbeats: Heartbeats,
    /// How long an FE has for each response.
    pub timeout: Duration,
    /// The folder for the records. Without one, the daemon forgets the records when it ends.
    pub state_dir: Option<PathBuf>,
    /// The FEs that the daemon admits.
    pub fes: Vec<FeOptions>,
}

/// An FE that the daemon admits.
#[derive(Debug, Default)]
pub struct FeOptions {
    /// The FE's ID.
    pub id: Id,
    /// The FE's Linux mirror, if it has one.
    pub mirror: Option<MirrorOptions>,
    /// For how long the FE forwards without a CE, if at all, and how it uses its other CEs.
    pub failover: Option<(Duration, HaMode)>,
    /// What the FE is given if the daemon has no record of it. The mirror's plan is recorded with it.
    pub first: Option<Image>,
}
