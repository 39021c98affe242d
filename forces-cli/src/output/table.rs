//! A table, printed in columns or as an array of JSON objects.

use std::io::{self, BufWriter, Write};
use std::str::Split;

use serde_json::{Map, Value as Json};
use tabled::grid::IterGrid;
use tabled::grid::colors::NoColors;
use tabled::grid::config::{
    AlignmentHorizontal, CompactConfig, Entity, Indent, Sides, SpannedConfig,
};
use tabled::grid::dimension::{CompactGridDimension, Estimate};
use tabled::grid::records::IterRecords;

use super::format::Format;
use super::text::inline;

/// The spaces between two columns.
const COLUMN_GAP: usize = 2;

/// A table that collects its rows, and then prints them.
///
/// A table of routes may have millions of rows. So the rows are kept in one string, and `tabled`
/// lays them out one at a time. Its own `Table` would keep several allocations for each cell.
pub struct Table {
    format: Format,
    columns: Vec<Column>,
    /// For [`Format::Json`], the rows' objects with commas between them.
    ///
    /// For [`Format::Text`], a line for the heading and one for each row, with tabs between the
    /// cells. No cell holds a tab or a line end, because [`inline`] replaces those.
    rows: String,
}

struct Column {
    /// The heading, which is also the key in JSON.
    name: String,
    /// Whether every cell so far is a number or null. Such a column is aligned to the right.
    is_numeric: bool,
}

impl Table {
    /// An empty table whose columns have these names.
    pub fn new(names: &[&str], format: Format) -> Self {
        let columns =
            names.iter().map(|&name| Column { name: name.into(), is_numeric: true }).collect();
        let rows = match format {
            Format::Text => names.join("\t") + "\n",
            Format::Json => String::new(),
        };
        Self { format, columns, rows }
    }

    /// Adds a row, which has a cell for each column.
    pub fn add(&mut self, cells: impl IntoIterator<Item = Json>) {
        match self.format {
            Format::Text => self.add_line(cells),
            Format::Json => self.add_object(cells),
        }
    }

    fn add_line(&mut self, cells: impl IntoIterator<Item = Json>) {
        for (index, (column, cell)) in self.columns.iter_mut().zip(cells).enumerate() {
            if !cell.is_number() && !cell.is_null() {
                column.is_numeric = false;
            }
            if index > 0 {
                self.rows.push('\t');
            }
            self.rows.push_str(&inline(&cell));
        }
        self.rows.push('\n');
    }

    fn add_object(&mut self, cells: impl IntoIterator<Item = Json>) {
        let names = self.columns.iter().map(|column| column.name.clone());
        let object: Map<_, _> = names.zip(cells).collect();

        if !self.rows.is_empty() {
            self.rows.push(',');
        }
        self.rows.push_str(&Json::Object(object).to_string());
    }

    /// Prints the table to standard output.
    pub fn print(&self) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        self.write(&mut out)?;
        out.flush()
    }

    /// Writes the table to `out`. JSON is one array, on one line.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        match self.format {
            Format::Text => self.write_columns(out),
            Format::Json => writeln!(out, "[{}]", self.rows),
        }
    }

    fn write_columns(&self, out: &mut impl Write) -> io::Result<()> {
        let count = self.columns.len();
        let none = Indent::zero();
        let padding = Sides::new(none, Indent::spaced(COLUMN_GAP), none, none);
        let spacing = CompactConfig::new().set_padding(padding);

        let mut widths = CompactGridDimension::default();
        widths.estimate(IterRecords::new(self.lines(), count, None), &spacing);

        let mut style = SpannedConfig::from(spacing);
        for (index, column) in self.columns.iter().enumerate() {
            if column.is_numeric {
                style.set_alignment_horizontal(Entity::Column(index), AlignmentHorizontal::Right);
            }
        }

        // Each row is a grid of its own, so that the padding at the end of its line can be cut off.
        let mut line = String::new();
        for cells in self.lines() {
            line.clear();
            let row = IterRecords::new([cells], count, None);
            let grid = IterGrid::new(row, &style, &widths, NoColors);
            grid.build(&mut line).map_err(io::Error::other)?;
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }

    /// The cells of the heading and of each row, in a table of [`Format::Text`].
    fn lines(&self) -> impl Iterator<Item = Split<'_, char>> {
        self.rows.split_terminator('\n').map(|line| line.split('\t'))
    }
}

#[cfg(test)]
impl std::fmt::Display for Table {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut bytes = Vec::new();
        self.write(&mut bytes).unwrap();
        formatter.write_str(str::from_utf8(&bytes).unwrap())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn ports(format: Format) -> Table {
        let mut table = Table::new(&["port", "name", "sent", "tags"], format);
        table.add([json!(1), json!("uplink"), json!(1_234_567), json!(["802.1ad", "802.1q"])]);
        table.add([json!(20), json!("p2"), json!(null), json!([])]);
        table
    }

    #[test]
    fn numbers_align_right_and_words_left() {
        let expected = "\
port  name       sent  tags
   1  uplink  1234567  802.1ad, 802.1q
  20  p2            -
";
        assert_eq!(ports(Format::Text).to_string(), expected);
    }

    #[test]
    fn json_is_one_array_of_objects() {
        let expected = concat!(
            r#"[{"port":1,"name":"uplink","sent":1234567,"tags":["802.1ad","802.1q"]},"#,
            r#"{"port":20,"name":"p2","sent":null,"tags":[]}]"#,
            "\n"
        );
        assert_eq!(ports(Format::Json).to_string(), expected);
    }

    #[test]
    fn an_empty_table_has_its_heading() {
        assert_eq!(Table::new(&["a", "b"], Format::Text).to_string(), "a  b\n");
        assert_eq!(Table::new(&["a", "b"], Format::Json).to_string(), "[]\n");
    }

    #[test]
    fn a_cell_cannot_break_the_layout() {
        let mut table = Table::new(&["name", "n"], Format::Text);
        table.add([json!("a\tb\n\x1b"), json!(1)]);
        table.add([json!(""), json!(2)]);
        assert_eq!(table.to_string(), "name   n\na\u{fffd}b\u{fffd}\u{fffd}  1\n       2\n");
    }

    #[test]
    fn a_column_may_be_wider_than_format_can_pad() {
        let wide = "x".repeat(70_000);
        let mut table = Table::new(&["n", "next"], Format::Text);
        table.add([json!(1), json!(wide)]);
        assert_eq!(table.to_string(), format!("n  next\n1  {wide}\n"));
    }

    #[test]
    fn a_failed_write_keeps_its_kind() {
        let mut full: &mut [u8] = &mut [];
        let error = ports(Format::Text).write(&mut full).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::WriteZero);
    }
}
