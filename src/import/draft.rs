//! Writes TOML for people to read: with comments, and with long lists wrapped.

use std::fmt::Display;

const WIDTH: usize = 120;

#[derive(Default)]
pub struct Draft(String);

impl Draft {
    pub fn comment(&mut self, text: &str) {
        self.line(format!("# {}", text.replace(char::is_control, " ")));
    }

    /// A comment that stands apart, over several tables.
    pub fn heading(&mut self, text: &str) {
        self.line("");
        self.comment(text);
    }

    /// Starts the table of this header, such as `[dns]`.
    pub fn table(&mut self, header: &str) {
        self.line(format!("\n{header}"));
    }

    pub fn named_table(&mut self, kind: &str, name: &str) {
        self.table(&format!("[{kind}.{}]", if name.contains('.') { quoted(name) } else { name.to_owned() }));
    }

    /// `value` is written as it is.
    pub fn set(&mut self, key: &str, value: impl Display) {
        self.line(format!("{key} = {value}"));
    }

    pub fn set_text(&mut self, key: &str, text: &str) {
        self.set(key, quoted(text));
    }

    pub fn set_texts(&mut self, key: &str, texts: impl IntoIterator<Item = impl AsRef<str>>) {
        self.set_list(key, &Vec::from_iter(texts.into_iter().map(|text| quoted(text.as_ref()))));
    }

    /// Tables get a line each, and other values fill their lines.
    pub fn set_list(&mut self, key: &str, values: &[String]) {
        let one_line = format!("{key} = [{}]", values.join(", "));
        let has_tables = values.len() > 1 && values.iter().any(|value| value.starts_with('{'));
        if one_line.len() <= WIDTH && !has_tables {
            return self.line(one_line);
        }
        self.line(format!("{key} = ["));
        let mut line = String::new();
        for value in values {
            if !line.is_empty() && (has_tables || line.len() + value.len() + " ,".len() > WIDTH) {
                self.line(std::mem::take(&mut line));
            }
            line += &format!("{}{value},", if line.is_empty() { "    " } else { " " });
        }
        self.line(line + "\n]");
    }

    /// Adds `other` so that it does nothing until someone takes the marks away.
    pub fn commented_out(&mut self, other: &Self) {
        other.0.lines().for_each(|line| if line.is_empty() { self.line("") } else { self.comment(line) });
    }

    pub fn into_text(self) -> String {
        self.0
    }

    fn line(&mut self, text: impl AsRef<str>) {
        self.0.extend([text.as_ref(), "\n"]);
    }
}

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}
