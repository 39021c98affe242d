//! ROUTER.toml's meters.

use anyhow::Result;
use forces_ce::Router;
use forces_proto::lfb::Meter;
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::words;

/// A `[[meter]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[meter]] table")]
pub struct MeterTable {
    pub name: Spanned<String>,
    rate: Option<Word>,
    burst: Option<Word>,
    excess_burst: Option<Word>,
    peak_rate: Option<Word>,
    peak_burst: Option<Word>,
    #[serde(default, alias = "color_aware")]
    colour_aware: bool,
    green: Option<Word>,
    yellow: Option<Word>,
    red: Option<Word>,
}

impl MeterTable {
    /// Adds the meter to `router`. Returns its index, by which rules refer to it.
    pub fn add(&self, document: &Document<'_>, router: &mut Router) -> Result<u32> {
        let rate = document.word(&self.rate, words::rate)?;
        let burst = document.word(&self.burst, words::bytes)?;
        let (Some(rate), Some(burst)) = (rate, burst) else {
            return Err(document.error(&self.name, "a meter needs a rate and a burst"));
        };

        let mut meter = Meter::policer(rate, burst);
        self.set_second_bucket(document, &mut meter)?;

        meter.colour_aware = self.colour_aware;
        meter.green = document.word(&self.green, words::colour_action)?.unwrap_or(meter.green);
        meter.yellow = document.word(&self.yellow, words::colour_action)?.unwrap_or(meter.yellow);
        meter.red = document.word(&self.red, words::colour_action)?.unwrap_or(meter.red);

        router.add_meter(meter).map_err(|error| document.error(&self.name, error))
    }

    /// Sets the excess bucket of a meter with one rate (RFC 2697), or the peak bucket of a meter
    /// with two (RFC 2698).
    fn set_second_bucket(&self, document: &Document<'_>, meter: &mut Meter) -> Result<()> {
        let peak_rate = document.word(&self.peak_rate, words::rate)?;
        let peak_burst = document.word(&self.peak_burst, words::bytes)?;
        let excess_burst = document.word(&self.excess_burst, words::bytes)?;

        match (peak_rate, peak_burst) {
            (None, None) => {
                meter.peak_rate = 0;
                meter.other_burst = excess_burst.unwrap_or(0);
            }
            // The FE would take this for a meter with one rate.
            (Some(0), _) => return Err(document.error(&self.name, "the peak rate is zero")),
            (Some(rate), Some(burst)) if excess_burst.is_none() => {
                meter.peak_rate = rate;
                meter.other_burst = burst;
            }
            _ => {
                let message = "give peak_rate with peak_burst, or excess_burst alone";
                return Err(document.error(&self.name, message));
            }
        }
        Ok(())
    }
}
