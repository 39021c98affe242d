//! The figures, as tables, as JSON and as a chart.

use serde_json::{Map, Value as Json, json};

/// With more stolen than this, the ring's two cores stall each other, and its figures say little.
const DISTURBED: f64 = 0.02;

/// The characters for a row's name, and for each of its figures.
const NAME_WIDTH: usize = 34;
const CELL_WIDTH: usize = 15;

// The chart's layout, in pixels.
const CHART_WIDTH: u32 = 630;
const TITLE_HEIGHT: u32 = 34;
const ROW_HEIGHT: u32 = 24;
const BAR_LEFT: f64 = 150.0;
const LONGEST_BAR: f64 = 380.0;

/// Every table so far. Each is printed as it is made.
#[derive(Default)]
pub struct Report {
    tables: Vec<Table>,
}

struct Table {
    title: String,
    columns: Vec<String>,
    rows: Vec<Row>,
    /// The share of CPU time that a hypervisor withheld meanwhile.
    stolen: Option<f64>,
}

struct Row {
    name: String,
    /// A figure for each column, or for the first few.
    values: Vec<f64>,
}

impl Report {
    /// Starts a table. `columns` are between commas.
    pub fn table(&mut self, title: impl Into<String>, columns: &str) {
        let title = title.into();
        let columns: Vec<String> = columns.split(',').map(Into::into).collect();

        let heads: String = columns.iter().map(|name| format!("{name:>CELL_WIDTH$}")).collect();
        println!("\n{title}\n{:NAME_WIDTH$}{heads}", "");
        self.tables.push(Table { title, columns, rows: Vec::new(), stolen: None });
    }

    /// Prints a row of the last table, and keeps it.
    pub fn row(&mut self, name: impl Into<String>, values: &[f64]) {
        let name = name.into();
        let cells: String = values.iter().copied().map(cell).collect();
        println!("{name:<NAME_WIDTH$}{cells}");

        if let Some(table) = self.tables.last_mut() {
            table.rows.push(Row { name, values: values.into() });
        }
    }

    /// Ends a benchmark, and notes in its tables what share of the CPU time was stolen.
    pub fn note_stolen(&mut self, share: f64) {
        for table in &mut self.tables {
            table.stolen.get_or_insert(share);
        }
        if share > DISTURBED {
            println!("DISTURBED: the hypervisor withheld {:.0}% of the CPU time", share * 100.0);
        }
    }

    pub fn json(&self, machine: &str) -> Json {
        let tables: Json = self.tables.iter().map(Table::json).collect();
        json!({ "version": 1, "machine": machine, "tables": tables })
    }

    /// An SVG of the first column of the tables whose titles start with `prefix`, if there are any.
    pub fn chart(&self, prefix: &str) -> Option<String> {
        let tables: Vec<_> =
            self.tables.iter().filter(|table| table.title.starts_with(prefix)).collect();
        let rows = tables.iter().flat_map(|table| &table.rows);
        let most = rows.map(|row| row.values[0]).reduce(f64::max)?;

        let mut body = String::new();
        let mut y = 0;
        for Table { title, columns, rows, .. } in tables {
            y += TITLE_HEIGHT;
            let baseline = y - 8;
            body += &format!(
                r#"<text x="12" y="{baseline}" font-weight="bold">{title}, on veth</text>"#
            );
            body += "\n";
            for row in rows {
                body += &row.bar(y, most, &columns[0]);
                y += ROW_HEIGHT;
            }
        }

        let height = y + 8;
        Some(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{CHART_WIDTH}\" height=\"{height}\" \
             font-family=\"sans-serif\" font-size=\"13\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
        ))
    }
}

impl Table {
    fn json(&self) -> Json {
        let mut rows = Map::new();
        for row in &self.rows {
            let mut cells = Map::new();
            for (column, value) in self.columns.iter().zip(&row.values) {
                cells.insert(column.clone(), json!(value));
            }
            rows.insert(row.name.clone(), cells.into());
        }
        json!({ "title": self.title, "stolen": self.stolen, "rows": rows })
    }
}

impl Row {
    /// One line of the chart: the name, a bar for the first figure, and that figure.
    fn bar(&self, y: u32, most: f64, unit: &str) -> String {
        let name = &self.name;
        let value = self.values[0];
        let width = value / most * LONGEST_BAR;
        let colour = if name == "forces" { "#0b6bcb" } else { "#9aa4af" };
        let baseline = y + 14;
        let name_end = BAR_LEFT - 8.0;
        let value_start = BAR_LEFT + width + 6.0;

        let label =
            format!(r#"<text x="{name_end}" y="{baseline}" text-anchor="end">{name}</text>"#);
        let bar = format!(
            r#"<rect x="{BAR_LEFT}" y="{y}" width="{width:.0}" height="18" fill="{colour}"/>"#
        );
        let figure =
            format!(r#"<text x="{value_start:.0}" y="{baseline}">{value:.2} {unit}</text>"#);
        format!("{label}{bar}{figure}\n")
    }
}

/// A figure with about four significant digits.
fn cell(value: f64) -> String {
    let decimals = match value {
        ..1.0 => 4,
        ..10.0 => 3,
        ..100.0 => 2,
        ..1000.0 => 1,
        _ => 0,
    };
    format!("{value:>CELL_WIDTH$.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring() -> Report {
        let mut report = Report::default();
        report.table("Ring: IPv4", "Mpps,least");
        report.row("forces", &[2.0, 1.5]);
        report.row("Linux", &[0.5]);
        report.note_stolen(0.01);
        report
    }

    #[test]
    fn a_figure_has_four_digits() {
        let cells = [0.12345, 1.0, 99.123, 123.45, 12345.6].map(cell);
        assert_eq!(
            cells.each_ref().map(|cell| cell.trim()),
            ["0.1235", "1.000", "99.12", "123.5", "12346"]
        );
    }

    #[test]
    fn json_names_each_figure_by_its_column() {
        let rows = json!({ "forces": { "Mpps": 2.0, "least": 1.5 }, "Linux": { "Mpps": 0.5 } });
        let table = json!({ "title": "Ring: IPv4", "stolen": 0.01, "rows": rows });
        assert_eq!(ring().json("mine")["tables"], json!([table]));
    }

    #[test]
    fn a_bar_is_scaled_to_the_longest() {
        let linux = concat!(
            r#"<text x="142" y="72" text-anchor="end">Linux</text>"#,
            r##"<rect x="150" y="58" width="95" height="18" fill="#9aa4af"/>"##,
            r#"<text x="251" y="72">0.50 Mpps</text>"#,
        );
        assert!(ring().chart("Ring").unwrap().contains(linux));
        assert_eq!(ring().chart("Rules"), None);
    }
}
