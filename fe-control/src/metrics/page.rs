//! One page of metrics, in version 0.0.4 of Prometheus's text format.
//!
//! `prometheus-client` encodes the counters and gauges. It keeps all 64 bits of a counter, whereas
//! the `prometheus` crate rounds counters to `f64`. It has no summaries, so [`Summary`] writes its
//! own lines, which hold no text that needs escaping.

use std::fmt::{self, Display, Write};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

/// Every metric's name starts with this and an underscore.
const PREFIX: &str = "forces";

/// A label's name and value.
pub type Label = (&'static str, String);

pub fn label(name: &'static str, value: impl Display) -> Label {
    (name, value.to_string())
}

/// The value of one series of a counter or gauge.
#[derive(Debug)]
pub struct Sample {
    labels: Vec<Label>,
    value: u64,
}

impl Sample {
    pub fn new(labels: &[Label], value: impl Into<u64>) -> Self {
        Self { labels: labels.to_vec(), value: value.into() }
    }
}

/// The value of a summary.
pub struct Summary {
    pub quantiles: Vec<Quantile>,
    pub sum: f64,
    pub count: u64,
}

pub struct Quantile {
    /// From 0 to 1.
    pub rank: f64,
    pub value: f64,
}

impl Summary {
    fn write(&self, out: &mut String, name: &str, help: &str) -> fmt::Result {
        writeln!(out, "# HELP {PREFIX}_{name} {help}")?;
        writeln!(out, "# TYPE {PREFIX}_{name} summary")?;
        for Quantile { rank, value } in &self.quantiles {
            writeln!(out, "{PREFIX}_{name}{{quantile=\"{rank}\"}} {value}")?;
        }
        writeln!(out, "{PREFIX}_{name}_sum {}", self.sum)?;
        writeln!(out, "{PREFIX}_{name}_count {}", self.count)
    }
}

/// A page that is being written. Metrics appear in the order in which they are added.
#[derive(Default)]
pub struct Page {
    text: String,
}

impl Page {
    /// Adds a counter, whose name must end in `_total`.
    pub fn counter(
        &mut self,
        name: &'static str,
        help: &'static str,
        samples: impl IntoIterator<Item = Sample>,
    ) {
        // The encoder adds the suffix again.
        let name = name.trim_end_matches("_total");
        let samples = samples.into_iter().collect();
        self.add(MetricFamily { name, help, kind: MetricType::Counter, samples });
    }

    pub fn gauge(
        &mut self,
        name: &'static str,
        help: &'static str,
        samples: impl IntoIterator<Item = Sample>,
    ) {
        let samples = samples.into_iter().collect();
        self.add(MetricFamily { name, help, kind: MetricType::Gauge, samples });
    }

    /// Adds a summary. `help` must have no backslash or line break.
    pub fn summary(&mut self, name: &'static str, help: &'static str, summary: Summary) {
        // Writing to a string cannot fail.
        let _ = summary.write(&mut self.text, name, help);
    }

    pub fn into_text(self) -> String {
        self.text
    }

    fn add(&mut self, family: MetricFamily) {
        // The encoder takes nothing but a registry.
        let mut registry = Registry::with_prefix(PREFIX);
        registry.register_collector(Box::new(family));
        if let Err(error) = prometheus_text::encode(&mut self.text, &registry) {
            tracing::warn!("cannot encode a metric: {error}");
        }
    }
}

/// A counter or gauge with all its series.
#[derive(Debug)]
struct MetricFamily {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    samples: Vec<Sample>,
}

impl Collector for MetricFamily {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut family = encoder.encode_descriptor(self.name, self.help, None, self.kind)?;
        for sample in &self.samples {
            let series = family.encode_family(&sample.labels)?;
            match self.kind {
                MetricType::Counter => ConstCounter::new(sample.value).encode(series)?,
                _ => ConstGauge::new(sample.value).encode(series)?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_keeps_all_64_bits() {
        let mut page = Page::default();
        page.counter("bytes_total", "Bytes.", [Sample::new(&[], u64::MAX)]);

        let expected = "# HELP forces_bytes_total Bytes.\n\
                        # TYPE forces_bytes_total counter\n\
                        forces_bytes_total 18446744073709551615\n";
        assert_eq!(page.into_text(), expected);
    }

    #[test]
    fn labels_keep_their_order_and_are_escaped() {
        let mut page = Page::default();
        let labels = [label("port", 1), label("interface", "a\\\"b\n")];
        page.gauge("up", "Up.", [Sample::new(&labels, true)]);

        let text = page.into_text();
        assert_eq!(text.lines().last(), Some(r#"forces_up{port="1",interface="a\\\"b\n"} 1"#));
    }

    #[test]
    fn a_metric_without_series_is_still_described() {
        let mut page = Page::default();
        page.gauge("up", "Up.", []);
        assert_eq!(page.into_text(), "# HELP forces_up Up.\n# TYPE forces_up gauge\n");
    }
}
