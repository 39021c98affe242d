//! The figures, as tables, as JSON and as a chart.

use std::fmt::Write;

use serde_json::{Map, Value as Json, json};

struct Table {
    title: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<f64>)>,
    /// The share of CPU time that a hypervisor withheld meanwhile.
    stolen: Option<f64>,
}

/// With more stolen than this, the ring's two cores stall each other, and its figures say little.
const DISTURBED: f64 = 0.02;

#[derive(Default)]
pub struct Report(Vec<Table>);

/// The least, the median and the greatest of some samples.
pub fn spread(samples: impl IntoIterator<Item = f64>) -> [f64; 3] {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    let last = samples.len() - 1;
    [samples[0], f64::midpoint(samples[last / 2], samples[last.div_ceil(2)]), samples[last]]
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    spread(samples)[1]
}

/// The median of some samples, and a range that holds the true one with 95% confidence. Fewer than
/// six samples cannot give that; the range is then all of them.
pub fn median_and_range(samples: impl IntoIterator<Item = f64>) -> [f64; 3] {
    let mut samples: Vec<_> = samples.into_iter().collect();
    samples.sort_by(f64::total_cmp);
    // The number of samples below the true median is binomial, and nearly normal.
    let count = samples.len() as f64;
    let outside = ((count - 1.0) / 2.0 - 0.98 * count.sqrt()).max(0.0) as usize;
    [median(samples.iter().copied()), samples[outside], samples[samples.len() - 1 - outside]]
}

impl Report {
    /// Starts a table. `columns` are between commas.
    pub fn table(&mut self, title: impl Into<String>, columns: &str) {
        let table = Table {
            title: title.into(),
            columns: columns.split(',').map(Into::into).collect(),
            rows: Vec::new(),
            stolen: None,
        };
        println!(
            "\n{}\n{:<34}{}",
            table.title,
            "",
            table.columns.iter().map(|name| format!("{name:>15}")).collect::<String>()
        );
        self.0.push(table);
    }

    /// Prints a row of the last table, and keeps it.
    pub fn row(&mut self, name: impl Into<String>, values: &[f64]) {
        let cell = |value: &f64| {
            format!(
                "{value:>15.*}",
                [1000.0, 100.0, 10.0, 1.0].iter().filter(|limit| value < limit).count()
            )
        };
        let name = name.into();
        println!("{name:<34}{}", values.iter().map(cell).collect::<String>());
        self.0
            .last_mut()
            .into_iter()
            .for_each(|table| table.rows.push((name.clone(), values.into())));
    }

    /// Ends a benchmark, for whose tables this holds.
    pub fn note_stolen(&mut self, share: f64) {
        self.0.iter_mut().for_each(|table| _ = table.stolen.get_or_insert(share));
        if share > DISTURBED {
            println!("DISTURBED: the hypervisor withheld {:.0}% of the CPU time", share * 100.0);
        }
    }

    pub fn json(&self, machine: &str) -> Json {
        let table = |table: &Table| {
            let cells = |values: &[f64]| {
                table.columns.iter().cloned().zip(values.iter().map(|value| json!(value))).collect()
            };
            let rows =
                table.rows.iter().map(|(name, values)| (name.clone(), Json::Object(cells(values))));
            let rows: Map<_, _> = rows.collect();
            json!({ "title": table.title, "stolen": table.stolen, "rows": rows })
        };
        json!({ "version": 1, "machine": machine, "tables": self.0.iter().map(table).collect::<Json>() })
    }

    /// An SVG of the first column of the tables whose titles start with `prefix`, if there are any.
    pub fn chart(&self, prefix: &str) -> Option<String> {
        let tables: Vec<_> =
            self.0.iter().filter(|table| table.title.starts_with(prefix)).collect();
        let most = tables
            .iter()
            .flat_map(|table| &table.rows)
            .map(|(_, values)| values[0])
            .reduce(f64::max)?;
        let (mut body, mut y) = (String::new(), 0);
        for table in tables {
            y += 34;
            let _ = writeln!(
                body,
                r#"<text x="12" y="{}" font-weight="bold">{}, on veth</text>"#,
                y - 8,
                table.title
            );
            for (name, values) in &table.rows {
                let (width, colour) = (
                    values[0] / most * 380.0,
                    if name == "forces" { "#0b6bcb" } else { "#9aa4af" },
                );
                let _ = writeln!(
                    body,
                    r#"<text x="142" y="{0}" text-anchor="end">{name}</text><rect x="150" y="{y}" width="{width:.0}" height="18" fill="{colour}"/><text x="{1:.0}" y="{0}">{2:.2} {3}</text>"#,
                    y + 14,
                    width + 156.0,
                    values[0],
                    table.columns[0]
                );
                y += 24;
            }
        }
        Some(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"630\" height=\"{}\" font-family=\"sans-serif\" font-size=\"13\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n",
            y + 8
        ))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_range_of_a_median_has_the_ranks_that_the_binomial_gives() {
        let of = |count: u32| super::median_and_range((1..=count).rev().map(f64::from));
        assert_eq!(of(1), [1.0, 1.0, 1.0]);
        assert_eq!(of(6), [3.5, 1.0, 6.0]);
        assert_eq!(of(25), [13.0, 8.0, 18.0]);
        assert_eq!(of(100), [50.5, 40.0, 61.0]);
    }
}
