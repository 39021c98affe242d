//! The machine that the figures come from.

use std::fs::read_to_string;

use anyhow::{Context, Result};

/// The CPU's model and the kernel's release.
pub fn name() -> Result<String> {
    let cpuinfo = read_to_string("/proc/cpuinfo")?;
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cpu = model.map_or("unknown CPU", |(_, name)| name);
    let release = read_to_string("/proc/sys/kernel/osrelease")?;
    Ok(format!("{cpu}, Linux {}", release.trim()))
}

/// CPU time since boot, in ticks.
pub struct Times {
    /// The time for which a CPU had work, and the hypervisor ran something else.
    stolen: u64,
    used: u64,
}

impl Times {
    pub fn now() -> Result<Self> {
        Self::parse(&read_to_string("/proc/stat")?).context("cannot understand /proc/stat")
    }

    fn parse(text: &str) -> Option<Self> {
        let fields = text.lines().next()?.split_whitespace().skip(1);
        let fields: Vec<u64> = fields.map(|field| field.parse().ok()).collect::<Option<_>>()?;
        let [user, nice, system, _idle, _waiting, hard, soft, stolen] = *fields.first_chunk()?;
        Some(Self { stolen, used: user + nice + system + hard + soft })
    }

    /// Of the time that the CPUs have wanted since `earlier`, the share that they did not get.
    pub fn stolen_since(&self, earlier: &Self) -> f64 {
        let stolen = self.stolen.saturating_sub(earlier.stolen);
        let used = self.used.saturating_sub(earlier.used);
        stolen as f64 / (stolen + used).max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::Times;

    #[test]
    fn idle_time_does_not_dilute_what_is_stolen() {
        let [before, after] =
            ["cpu  5 0 5 5 5 0 0 5 0 0", "cpu  15 1 20 900 70 2 2 15 0 0\ncpu0 1"]
                .map(|text| Times::parse(text).unwrap());
        assert_eq!((after.stolen_since(&before), after.stolen_since(&after)), (0.25, 0.0));
        assert!(Times::parse("cpu 1 2 3").is_none());
    }
}
